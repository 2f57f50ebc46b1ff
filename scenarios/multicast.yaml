# One video in three layers. The phone wants the base layer, the tablet two, the televisions all.
version: 1
network:
  links:
    - {between: [studio, hub], cost: 4, delay: 8ms}
    - {between: [studio, tv1], cost: 5, delay: 10ms}
    - {between: [studio, tv2], cost: 5, delay: 10ms}
    - {between: [hub, tv1], cost: 2, delay: 4ms}
    - {between: [hub, tv2], cost: 2, delay: 4ms}
    - {between: [tv2, tablet], cost: 2, delay: 3ms}
    - {between: [tablet, phone], cost: 1, delay: 2ms}
    - {between: [studio, phone], cost: 6, delay: 12ms}
  defaults: {rate: 10Mbit}
problem:
  kind: multicast
  source: studio
  receivers: {tv1: 4, tv2: 4, tablet: 2, phone: 1}
video: {bitrate: 800kbit}
