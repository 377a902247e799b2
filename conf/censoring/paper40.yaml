# The paper's "40%". It censors only 26-27% of gaps; censoring.target=0.4 gives a true 40%.
mu: 0.02
tau: 0.8
