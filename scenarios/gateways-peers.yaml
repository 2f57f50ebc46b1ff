# Three well-connected subscribers offer to be gateways, and the source feeds all three. Each of the
# other two must draw from at least two of them.
version: 1
network:
  links:
    - {between: [studio, ada], delay: 8ms, rate: 5Mbit}
    - {between: [studio, ben], delay: 9ms, rate: 5Mbit}
    - {between: [studio, cleo], delay: 12ms, rate: 5Mbit}
    - {between: [ada, dev], delay: 10ms, rate: 390kbit}
    - {between: [ben, dev], delay: 12ms, rate: 390kbit}
    - {between: [ben, eli], delay: 11ms, rate: 1Mbit}
    - {between: [cleo, eli], delay: 14ms, rate: 1Mbit}
problem:
  kind: gateways
  source: studio
  candidates: {ada: 1Mbit, ben: 1Mbit, cleo: 400kbit}
  subscribers: {ada: 600kbit, ben: 600kbit, cleo: 600kbit, dev: 600kbit, eli: 400kbit}
  diversity: 2
