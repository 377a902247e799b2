# @package _global_
defaults:
  - override /censoring: paper40

name: wide
aims: >-
  Direct selection among 500 correlated covariates, five of which act on each submodel: with one gap a subject,
  and with recurrences and a frailty.
scenario:
  m: 400
  covariates: ar1
  alpha: [0.7, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0,
          1, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]
  beta: [0.7, 0, 0, 0, 0, -0.7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.7, 0, 0, 0, 0, 0,
         0, 0, 0, 0, -0.7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.7, 0, 0, 0, 0, 0]
  noise: 459
scenarios:
  - {max_gaps: 1, frailty: none}
  - {max_gaps: 5, frailty: constant, theta: 1.0}
methods: [direct_mcp, direct_scad, direct_lasso, marginal_oracle]
replications: 100
