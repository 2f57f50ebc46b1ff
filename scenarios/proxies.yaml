# Three relays copy one stream to sixteen clients on a small transit-stub network.
version: 1
seed: 1
network:
  generator:
    model: transit-stub
    nodes: 20
    transit_domains: 1
    transit_nodes: 2
    stubs_per_node: 2
    delay: [2ms, 30ms]
    cost_by: delay
problem:
  kind: proxies
  source: n0
  clients: {random: 16}
  count: 3
  routing: ddb
  max_delay_increase: 10%
video: {size: 320x180, bitrate: 300kbit}
