scenario: {m: 60, alpha: [1, -0.8, 0], beta: [-1, 0]}
scenarios:
  - {censoring: paper40, time_unit: 7}
  - {noise: 2, effects: {latency: {x2: 0.5}}}
methods:
  - marginal_average
  - direct_mcp
  - {name: AIC, method: marginal_scad, fit: {ties: breslow}, select: {criterion: aic}}
replications: 1
