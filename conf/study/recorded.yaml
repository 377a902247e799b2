# @package _global_
name: recorded
aims: >-
  Times as clinics record them: how do REML, the marginal estimator with Breslow's ties and the exact likelihood
  fare when gaps are rounded up to days, weeks or months, and when the frailty drifts from gap to gap?
scenarios:
  - {censoring: paper40, m: 600, theta: 1.0}
  - {censoring: paper40, m: 600, theta: 1.0, time_unit: 1}
  - {censoring: paper40, m: 600, theta: 1.0, time_unit: 7}
  - {censoring: paper40, m: 600, theta: 1.0, time_unit: 30}
  - {censoring: paper25, m: 1000, theta: 0.6, frailty: ar1, rho: 0.6}
  - {censoring: paper40, m: 1000, theta: 0.6, frailty: ar1, rho: 0.6, time_unit: 7}
methods:
  - reml_oracle
  - {name: Breslow ties (Marginal), method: marginal_oracle, fit: {ties: breslow}}
  - marginal_oracle
replications: 500
figures:
  figure1: {frailty: constant, time_unit: [1, 30]}
  figure2: {frailty: constant, time_unit: [1, 30]}
