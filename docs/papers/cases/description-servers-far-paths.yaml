# One server is next to the client, and two are five links away. Descriptions black out less than the
# plain stream, but most frames get only one of the three, and their PSNR is no better.
version: 1
network:
  generator: {model: ring, nodes: 12, delay: 10ms}
  override: {burst: {good: 100ms, bad: 40ms}}
problem: {kind: description-servers, candidates: [n1, n5, n7], clients: [n0], descriptions: 3}
video: {codec: mjpeg2000, size: 320x180, fps: 30, bitrate: 256kbit, duration: 4s, playout: 2s}
repair: false
