# Prints the seconds of one Gaussian-frailty Cox fit of a CSV file, by coxph or coxme. NaN if coxme is not installed.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
gaps <- read.csv(arguments[2])
with_frailty <- function(term) reformulate(c(paste0("x", 1:8), term), quote(Surv(gap, event)))
seconds <- function(fit) system.time(fit)[["elapsed"]]

if (arguments[1] == "coxph") {
  # timefix would merge the very short gaps into ties.
  control <- coxph.control(timefix = FALSE)
  cat(seconds(coxph(with_frailty("frailty.gaussian(id)"), gaps, ties = "breslow", control = control)))
} else if (suppressMessages(require(coxme, quietly = TRUE))) {
  cat(seconds(coxme(with_frailty("(1 | id)"), gaps, ties = "breslow")))
} else {
  cat(NaN)
}
