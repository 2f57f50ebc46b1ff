# The farm wants 900 kbit/s, and none of its three lines carries more than 390. It draws a third of
# the packets over each, from three gateways, and sees the whole picture. The mill and the inn get
# smaller encodings that fit their own demands.
version: 1
network:
  links:
    - {between: [studio, north], delay: 10ms, rate: 10Mbit}
    - {between: [studio, east], delay: 10ms, rate: 10Mbit}
    - {between: [studio, south], delay: 10ms, rate: 10Mbit}
    - {between: [studio, west], delay: 11ms, rate: 10Mbit}
    - {between: [north, farm], delay: 12ms, rate: 390kbit}
    - {between: [east, farm], delay: 15ms, rate: 390kbit}
    - {between: [south, farm], delay: 18ms, rate: 390kbit}
    - {between: [east, mill], delay: 14ms, rate: 290kbit}
    - {between: [south, mill], delay: 16ms, rate: 290kbit}
    - {between: [west, inn], delay: 9ms, rate: 1Mbit}
problem:
  kind: gateways
  source: studio
  candidates: [north, east, south, west]
  subscribers: {farm: 900kbit, mill: 400kbit, inn: 200kbit}
