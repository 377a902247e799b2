library(survival)

# A Cox model of the gaps with a normal frailty. It has no cured fraction, and so no incidence terms.
cox <- function(data, scenario) {
  terms <- scenario$columns
  model <- reformulate(c(terms, "frailty(id, distribution = 'gaussian')"), quote(Surv(gap, event)))
  # Without timefix = FALSE, coxph takes the shortest gaps for ties.
  fit <- coxph(model, data, control = coxph.control(timefix = FALSE, outer.max = 50, iter.max = 100))
  if (!fit$history[[1]]$done) stop("the frailty's variance did not converge")
  slopes <- seq_along(terms)
  data.frame(
    submodel = c(rep("latency", length(terms)), "frailty"),
    term = c(terms, "theta"),
    estimate = c(coef(fit)[slopes], fit$history[[1]]$theta),
    se = c(sqrt(diag(fit$var))[slopes], NA)
  )
}
