# @package _global_
name: power
aims: How many subjects does the next study need, and does its test hold its level when there is no effect?
# With pilot.data and pilot.config, the pilot's fit takes this scenario's place.
scenario:
  alpha: [1, -0.4]
  beta: [-0.4]
  binary: [1]
grid:
  m: [100, 200, 400, 800]
power:
  target: 0.8
methods: [marginal_full]
replications: 400
