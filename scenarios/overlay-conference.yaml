# A four-way call across the United States. Everyone sends and everyone receives, through an overlay
# of five service nodes whose links take 70% of the time that the Internet does.
version: 1
network:
  library: topozoo/Abilene
  overlay:
    nodes: [Seattle, Denver, Kansas City, Chicago, Atlanta]
    delay_factor: 0.7
problem:
  kind: overlay
  mode: peer-to-peer
  clients: [New York, Sunnyvale, Houston, Seattle]
  minimize: nodes
  max_delay: 1.1x
video: {size: 320x180, bitrate: 250kbit}
