# @package _global_
name: penphcure
aims: >-
  The design of Beretta and Heuchenne (2021), for the R package penPHcure: selection in a cure model whose latency
  covariates change over time.
scenario:
  m: 250
  variables:
    x: {kind: normal, count: 8, correlation: 0.5, structure: ar1}
    z: {kind: normal, count: 8, correlation: 0.5, structure: ar1, every: 0.2}
  incidence: {x: 0, x1: 1.5, x3: -0.75, x5: -1.5, x7: 0.75}
  latency: {z: 0, z1: -0.7, z3: 1, z5: -0.5, z6: 0.75}
  baseline: {kind: weibull, mu: 1, tau: 3}
  dropout:
    baseline: {kind: exponential, high: 6}
  frailty: none
  max_gaps: 1
scenarios:
  - {name: 40% censored, incidence.Intercept: 1.45, dropout.baseline.rate: 0.02}
  - {name: 60% censored, incidence.Intercept: 0.35, dropout.baseline.rate: 0.35}
methods: [marginal_oracle, marginal_full, marginal_scad, marginal_lasso]
measures: [fdr]
replications: 500
