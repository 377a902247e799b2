"""The printed summary of a fit."""

import textwrap

import numpy as np
import pandas as pd

from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.results.estimate import Estimate

_SUBMODELS = {
    "incidence": (
        "Incidence: the chance of NOT being cured. An odds ratio above 1 means less chance of cure.",
        "Odds ratio",
    ),
    "latency": (
        "Latency: the hazard of the uncured. A hazard ratio above 1 means earlier events.",
        "Hazard ratio",
    ),
}
_FRAILTIES = {"constant": "constant frailty", "ar1": "AR(1) frailty", "none": "no frailty"}


def summarise(fit: Estimate, penalty: str | None = None, kappa: tuple[float, float] | None = None) -> str:
    model, has_cure = fit._analysis.model, fit._analysis.problem.has_cure
    settings = [_FRAILTIES[model.frailty], f"{ESTIMATORS[model.estimator]} estimator"]
    if has_cure:
        settings.append(f"{model.tail} tail")
    if model.prior_sd is not None:
        settings.append(f"prior_sd = {model.prior_sd:g}")
    name = "Mixture cure model" if has_cure else "Proportional hazards model, no cure"
    head = [
        f"{name}: {', '.join(settings)}",
        f"{fit.n_subjects:,} subjects, {fit.n_gaps:,} gaps, {fit.n_events:,} events",
        _wrap(f"Status: {fit.status}. {fit.message}"),
    ]
    if kappa is not None:
        head.append(
            f"{penalty} selection by BIC: kappa = {kappa[0]:.3g} (incidence), {kappa[1]:.3g} (latency)"
        )
    blocks = ["\n".join(head)]
    for submodel, rows in fit.coefficients.groupby("submodel", sort=False):
        title, ratio = _SUBMODELS[submodel]
        blocks.append(f"{title}\n{_table(rows, ratio, penalty is not None).text()}")
    blocks.append("\n".join(_overall(fit, penalized=penalty is not None)))
    blocks.append("\n".join(_wrap(f"Note: {note}") for note in _notes(fit, penalized=penalty is not None)))
    return "\n\n".join(block.rstrip() for block in blocks if block)


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _table(rows: pd.DataFrame, ratio_name: str, penalized: bool) -> Table:
    def ratio(value: float) -> str:
        with np.errstate(over="ignore"):
            return number(np.exp(value))

    body = []
    for row in rows.itertuples():
        if penalized and row.estimate == 0:
            body.append([row.term, "0", number(row.se) if row.se else "", "dropped", "", ""])
        else:
            interval = f"{ratio(row.lower)} to {ratio(row.upper)}"
            cells = number(row.estimate), number(row.se), ratio(row.estimate), interval, p_value(row.p_value)
            body.append([row.term, *cells])
    return Table(["Term", "Estimate", "SE", ratio_name, "95% interval", "p"], body)


def _overall(fit: Estimate, penalized: bool) -> list[str]:
    lines = []
    if fit.rho is not None:
        rho = number(fit.rho) if fit.frailty_variance else "not identified"
        lines.append(
            f"theta = {number(fit.theta)} (innovation variance), rho = {rho}, "
            f"frailty variance = {number(fit.frailty_variance)}"
        )
    elif fit._analysis.model.frailty != "none":
        ends = fit.theta_interval
        interval = f", 95% interval {number(ends[0])} to {number(ends[1])}" if ends else ""
        lines.append(f"Frailty variance theta = {number(fit.theta)}{interval}")
    if test := fit.theta_test:
        lines.append(
            f"Likelihood-ratio test of theta = 0: statistic {test.statistic:.2f}, p {_is(test.p_value)}"
        )
    if fit._analysis.solution.likelihood and not penalized:
        lines.append(f"Log-likelihood = {fit._likelihood.log_likelihood:.3f}")
    if fit._analysis.problem.has_cure:
        lines.append(f"Mean cure fraction = {fit.cure_fraction:.1%} (chance of never having an event)")
    return lines


def _is(value: float) -> str:
    text = p_value(value)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"


def _notes(fit: Estimate, penalized: bool) -> list[str]:
    model, notes = fit._analysis.model, list(fit._analysis.cautions)
    if fit._resamples is not None:
        notes.append(f"Standard errors come from {fit._resamples.describe()}.")
    elif penalized:
        notes.append("These standard errors ignore the uncertainty of selection. The bootstrap includes it.")
    if model.estimator != "marginal" and fit._analysis.problem.has_cure:
        faults = [] if model.frailty == "none" else ["shrinks effects and theta towards zero"]
        if fit._resamples is None:
            faults.append("treats the cure status as known, so its intervals are too narrow")
        remedy = "the bootstrap" if model.frailty == "ar1" else "estimator='marginal' (--estimator marginal)"
        if faults:
            notes.append(
                f"{ESTIMATORS[model.estimator]} {', and '.join(faults)}. "
                f"Consider {remedy}; see docs/estimators.md."
            )
    return notes
