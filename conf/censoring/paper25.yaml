# The paper's "25%". It censors about 24% of gaps.
mu: 0.8
tau: 0.3
