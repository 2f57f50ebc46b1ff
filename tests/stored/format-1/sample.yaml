version: 1
seed: 1
network:
  links:
    - {between: [a, b], delay: 10ms, cost: 2}
    - {between: [b, c], delay: 5ms, loss: 20%, jitter: 1ms, queue: 50}
    - {between: [b, "007"], delay: 5ms}
    - {between: [a, "007"], delay: 30ms, cost: 9, burst: {good: 1000ms, bad: 1ms}}
  defaults: {rate: 10Mbit}
problem: {kind: multicast, source: a, receivers: {c: 1, "007": 2}}
algorithm: mtm
time_limit: 5s
video: {clip: pattern.y4m, bitrate: 80kbit, duration: 1.2s, playout: 300ms}
events:
  - {at: 0.5s, link_down: [b, "007"]}
repair: true
