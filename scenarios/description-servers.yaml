# Each client draws two descriptions from two servers over paths that share no link.
# One path is cut for good, and the picture dims without stopping. To see the other schemes:
#   testbed compare description-servers.yaml --vary problem.scheme=descriptions-diverse,plain
version: 1
network:
  library: topozoo/Abilene
  override: {loss: 0.01%}
problem:
  kind: description-servers
  candidates: [Seattle, Los Angeles, Kansas City, Chicago, Atlanta]
  clients: [Sunnyvale, Denver, Houston, New York]
  descriptions: 2
  max_delay: 25ms
  max_unreliability: 0
  scheme: descriptions-diverse
repair: false
events:
  - {at: 2s, link_down: [Kansas City, Denver]}
