version: 1
name: sample
seed: 1
problem:
  kind: multicast
  source: a
  receivers: {c: 1.0, '007': 2.0}
algorithm: mtm
time_limit: 5s
video:
  clip: pattern.y4m
  codec: h264
  bitrate: 80kbit
  size: 640x360
  gop: 1s
  duration: 1.2s
  playout: 0.3s
  metrics: [psnr, ssim]
events:
- at: 0.5s
  link_down: [b, '007']
repair: true
network:
  links:
  - {between: [a, b], delay: 10ms, rate: 10Mbit, cost: 2}
  - {between: [b, c], delay: 5ms, rate: 10Mbit, loss: 20%, jitter: 1ms, queue: 50}
  - {between: [b, '007'], delay: 5ms, rate: 10Mbit}
  - {between: [a, '007'], delay: 30ms, rate: 10Mbit, cost: 9, burst: {good: 1000ms, bad: 1ms}}
  notes:
  - 'no rate on 4 of 4 links: the given default used'
