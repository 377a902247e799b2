"""The marginal likelihood: a gap's likelihood given its frailty, an integrator, and a climber."""
