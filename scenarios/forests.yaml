# Three streams, whose shortest paths all take the link from the studio to the hub. It is too
# narrow for them: `testbed compare scenarios/forests.yaml -a spt,auto` shows the harm.
version: 1
network:
  links:
    - {between: [studio, hub], delay: 4ms}
    - {between: [hub, city], delay: 4ms}
    - {between: [hub, coast], delay: 4ms}
    - {between: [studio, north], delay: 10ms}
    - {between: [north, city], delay: 10ms}
    - {between: [north, mirror], delay: 10ms}
    - {between: [mirror, south], delay: 10ms}
    - {between: [south, coast], delay: 10ms}
  defaults: {rate: 1Mbit}
problem:
  kind: forests
  allow_overload: true # lets the shortest paths be streamed, though they do not fit
  streams:
    - {name: news, rate: 600kbit, sources: [studio], receivers: [city, coast]}
    - {name: sport, rate: 600kbit, sources: [studio], receivers: [city]}
    - {name: film, rate: 600kbit, sources: [studio, mirror], receivers: [coast]}
