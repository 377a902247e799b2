scenario: {m: 60, alpha: [1, -0.8, 0], beta: [-1, 0]}
scenarios:
  - {theta: 1.5}
  - {censoring: {target: 0.4}, frailty_distribution: loggamma, binary: [2]}
  - {censoring: paper40, fit: {max_iterations: 2}}
methods: [reml_oracle, marginal_scad]
replications: 2
