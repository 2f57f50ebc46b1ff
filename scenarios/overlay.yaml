# A concert in London for six cities. Use the fewest service nodes that keep every listener within
# 20% of the least possible delay, and within 12 ms of every other.
version: 1
network:
  links:
    # The provisioned network
    - {between: [lon, par], delay: 4ms, overlay: true}
    - {between: [lon, ams], delay: 4ms, overlay: true}
    - {between: [ams, fra], delay: 4ms, overlay: true}
    - {between: [par, fra], delay: 5ms, overlay: true}
    - {between: [par, mad], delay: 11ms, overlay: true}
    - {between: [fra, mil], delay: 6ms, overlay: true}
    # The public Internet
    - {between: [stage, lon], delay: 2ms}
    - {between: [dublin, lon], delay: 9ms}
    - {between: [dublin, par], delay: 17ms}
    - {between: [lisbon, mad], delay: 9ms}
    - {between: [lisbon, par], delay: 24ms}
    - {between: [rome, mil], delay: 8ms}
    - {between: [rome, fra], delay: 21ms}
    - {between: [oslo, ams], delay: 19ms}
    - {between: [oslo, lon], delay: 26ms}
    - {between: [prague, fra], delay: 7ms}
    - {between: [prague, ams], delay: 15ms}
    - {between: [lyon, par], delay: 6ms}
    - {between: [lyon, fra], delay: 10ms}
problem:
  kind: overlay
  mode: client-server
  server: stage
  clients: [dublin, lisbon, rome, oslo, prague, lyon]
  minimize: nodes
  max_delay: 1.2x
  max_variation: 12ms
