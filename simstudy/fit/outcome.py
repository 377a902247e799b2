"""From what a method returned to a status and a row of values for each estimand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import Floats, coefficient_columns, wald
from simstudy.fit.dropped import DROPPED, Returned, fill_dropped
from simstudy.generate.scenario import Scenario

VALUES = ("estimate", "se", "lower", "upper", "p_value")
#: Fits with the first two count towards the measures. All the others are failures.
STATUSES = ("converged", "boundary", "separation", "max_iterations", "indefinite", "error", "crashed")
#: Other packages' names for the values, in lower case and without punctuation.
_SPELLINGS = {
    "se": ("stderror", "stderr", "standarderror"),
    "lower": ("conflow", "cilo", "cilow", "cilower", "lowerci", "lcl", "lwr", "lowercl", "conflower"),
    "upper": ("confhigh", "cihi", "cihigh", "ciupper", "upperci", "ucl", "upr", "uppercl", "confupper"),
    "p_value": ("pvalue", "pval"),
}
# Columns that are plainly no limit and no p-value.
_HARMLESS = ("submodel", "term", "statistic", "z", "t", "df", "n", "truth")
#: How the message of a fit that counts may begin.
THINNED, BY_WALD = "Dropped", "Wald's"

Rows = dict[tuple[str, str], Floats]


class Outcome(NamedTuple):
    status: str
    message: str
    #: Estimands by VALUES. NaN is what the method does not give.
    values: Floats


def failure(scenario: Scenario, status: str, message: str) -> Outcome:
    return Outcome(status, message[:500], np.full((len(scenario.truths), len(VALUES)), np.nan))


def read_outcome(result: object, scenario: Scenario) -> Outcome:
    message = ""
    if isinstance(result, fm.Fit | fm.Selection | fm.Averaged):
        if not result.converged:
            return failure(scenario, result.status, result.message)
        status, rows = result.status, _from_fit(result, scenario)
        if result.n_dropped:
            message = f"{THINNED} {result.n_dropped:,} rows with a missing value or no length."
    elif isinstance(result, pd.DataFrame):
        frame = _with_our_names(result)
        status, rows, message = "converged", _from_frame(frame), _passed_over(frame)
    else:
        raise ValueError(f"A method must return a fit or a DataFrame, not a {type(result).__name__}.")

    values = np.full((len(scenario.truths), len(VALUES)), np.nan)
    for row, estimand in zip(values, scenario.truths, strict=True):
        row[:] = rows.pop(estimand[:2], np.nan)
    if rows:
        submodel, _ = odd = next(iter(rows))
        known = [each.term for each in scenario.truths if each.submodel == submodel][:12]
        raise ValueError(
            f"The method returned {odd}, which has no truth in this scenario. "
            + f"Spell it as one of {', '.join(known)}. " * bool(known)
            + "If it is something else, name it in scenario.estimands and give it the submodel 'other'."
        )
    fill_dropped([Returned(scenario, dict(zip(VALUES, values.T[:, None], strict=True)), np.array([True]))])
    return Outcome(status, message, values)


def _from_fit(fit: fm.Fit | fm.Selection | fm.Averaged, scenario: Scenario) -> Rows:
    terms, columns = coefficient_columns(fit)
    # Latency has no intercept to show that it was fitted.
    dropped = np.array([DROPPED[name] for name in VALUES])
    rows = {each[:2]: dropped for each in scenario.truths if each.submodel == "latency"}
    rows |= zip(terms, np.column_stack([columns[name] for name in VALUES]), strict=True)
    if fit.frailty == "none":
        return rows
    # A constant frailty fitted to AR(1) data estimates var(u), and not the innovation variance theta.
    variance, test = "variance" if scenario.frailty == "ar1" else "theta", fit.theta_test
    theta = fit.theta, fit.theta_se, *(fit.theta_interval or (None, None)), test.p_value if test else None
    given = {variance: theta if fit.rho is None else (fit.frailty_variance, *[None] * 4)}
    if scenario.frailty == "ar1" and fit.rho is not None:
        rho = fit.rho if fit.frailty_variance else None, fit.rho_se, *(fit.rho_interval or (None, None)), None
        given |= {"theta": theta, "rho": rho}
    return rows | {("frailty", name): np.array(values, dtype=float) for name, values in given.items()}


def _with_our_names(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: str(name).lower())
    for ours, spellings in _SPELLINGS.items():
        theirs = [name for name in frame if "".join(filter(str.isalnum, name)) in spellings]
        if theirs and ours not in frame:
            if len(theirs) > 1:
                raise ValueError(f"The method returned {' and '.join(theirs)}. Name the one to use {ours}.")
            frame = frame.rename(columns={theirs[0]: ours})
    return frame


def _passed_over(frame: pd.DataFrame) -> str:
    """Names the columns that may be the method's own limits or p-value, where Wald's take their place."""
    absent = [name for name in VALUES if name not in frame]
    others = [name for name in frame.select_dtypes("floating") if name not in (*VALUES, *_HARMLESS)]
    if "se" in absent or not (absent and others):
        return ""
    return (
        f"{BY_WALD} values stand in for {', '.join(absent)}. These columns are ignored: {', '.join(others)}."[
            :500
        ]
    )


def _from_frame(frame: pd.DataFrame) -> Rows:
    if "term" not in frame or "estimate" not in frame:
        raise ValueError("A method's DataFrame needs the columns submodel, term and estimate.")
    given = {name: frame[name].to_numpy(float, na_value=np.nan) for name in VALUES if name in frame}
    se = given.get("se", np.full(len(frame), np.nan))
    if not np.isfinite(given["estimate"]).all() or (se < 0).any() or np.isinf(se).any():
        raise ValueError("The method returned an estimate that is not finite, or an impossible se.")
    if ("lower" in given) != ("upper" in given) and not np.isnan(se).all():
        raise ValueError("The method returned one limit of an interval. Name the two lower and upper.")
    columns = wald(given["estimate"], se) | given
    submodels = frame.get("submodel", ["other"] * len(frame))
    terms = list(zip(map(str, submodels), map(str, frame["term"]), strict=True))
    if len(set(terms)) < len(terms):
        raise ValueError("The method returned the same term twice.")
    return dict(zip(terms, np.column_stack([columns[name] for name in VALUES]), strict=True))
