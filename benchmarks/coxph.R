# Prints the seconds that one Gaussian-frailty Cox fit takes on the CSV file given.
library(survival)
gaps <- read.csv(commandArgs(trailingOnly = TRUE)[1])
model <- reformulate(c(paste0("x", 1:8), "frailty.gaussian(id)"), quote(Surv(gap, event)))
# timefix would merge the very short gaps into ties.
cat(system.time(coxph(model, gaps, ties = "breslow", control = coxph.control(timefix = FALSE)))[["elapsed"]])
