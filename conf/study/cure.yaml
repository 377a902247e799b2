# @package _global_
name: cure
aims: >-
  Can the cure fraction's interval be trusted? It is judged under long and short follow-up, under other shapes of
  latency, and where nobody is cured, with the baseline of jumps and with a spline. Times are years in whole days.
scenario:
  m: 300
  variables:
    arm: {kind: randomised, share: 0.5}
    age: {kind: normal}
  incidence: {Intercept: 1.1, arm: -0.6, age: 0.3}
  latency: {arm: -0.3, age: 0.3}
  baseline: {kind: exponential, rate: 1}
  frailty: none
  max_gaps: 1
  time_unit: 0.0027378507871321
scenarios:
  - {name: "Exponential, 8 years", end: 8, accrual: 4}
  - {name: "Exponential, 4 years", end: 4, accrual: 2}
  - {name: "Exponential, 2 years", end: 2, accrual: 1}
  - {name: "Weibull, 8 years", end: 8, accrual: 4, baseline: {kind: weibull, mu: 1, tau: 0.7}}
  - {name: "Log-normal, 6 years", end: 6, accrual: 3, baseline: {kind: lognormal, median: 0.6, sigma: 1}}
  - {name: "Nobody cured, exponential", cure: none, end: 2, accrual: 1}
  - {name: "Nobody cured, log-normal", cure: none, end: 2.5, accrual: 1.25, baseline: {kind: lognormal, median: 0.6, sigma: 1}}
fit:
  cure: each
methods:
  - {name: Jumps, method: marginal_full}
  - {name: Spline, method: marginal_full, fit: {baseline: spline}}
measures: [cure_fraction]
tables:
  - {name: cure, rows: [name, method], measures: [cure_fraction]}
replications: 500
