# @package _global_
name: relhaz
aims: >-
  The design of rsimsum's relhaz example: how far is an exponential model's log hazard ratio biased when the
  baseline is Weibull, beside Cox's model?
scenario:
  variables:
    arm: {kind: randomised, share: 0.5}
  latency: {arm: -0.5}
  baseline: {kind: weibull, mu: 0.5}
  cure: none
  frailty: none
  max_gaps: 1
  end: 5
grid:
  baseline.tau: [1, 1.5]
  m: [50, 250]
methods:
  - {name: Cox, method: marginal_full}
  - {name: Exponential, callable: "simstudy_conf.comparators:exponential"}
tables:
  - {name: main, rows: [baseline.tau, m, method], terms: [latency.arm], measures: [bias, ese, coverage]}
replications: 1000
