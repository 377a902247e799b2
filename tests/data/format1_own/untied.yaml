scenario: {m: 80, alpha: [1, -0.8], beta: [-1], generator: "visits.py:generate", parameters: {unit: 0}}
censoring: paper40
methods: [reml_oracle, marginal_oracle]
replications: 2
