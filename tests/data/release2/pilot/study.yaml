pilot: {data: patients.csv, config: analysis.yaml}
scenario: {effects: {arm_b: -0.5}}
power: {target: 0.8, term: arm_b}
replications: 2
