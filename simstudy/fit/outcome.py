"""From what a method returned to a status and a row of values for each estimand."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

import fmcure_core as fm
from fmcure_core.shared import Floats, coefficient_columns, inner, wald
from simstudy.fit.dropped import DROPPED, Returned, fill_dropped
from simstudy.generate.scenario import Scenario

VALUES = ("estimate", "se", "lower", "upper", "p_value")
#: Fits with the first two count towards the measures. All the others are failures.
STATUSES = (
    "converged",
    "boundary",
    "separation",
    "max_iterations",
    "indefinite",
    "error",
    "crashed",
    "not_converged",
    "timeout",
)
#: Other packages' names for the values, in lower case and without punctuation.
_SPELLINGS = {
    "se": ("stderror", "stderr", "standarderror"),
    "lower": ("conflow", "cilo", "cilow", "cilower", "lowerci", "lcl", "lwr", "lowercl", "conflower"),
    "upper": ("confhigh", "cihi", "cihigh", "ciupper", "upperci", "ucl", "upr", "uppercl", "confupper"),
    "p_value": ("pvalue", "pval"),
}
# Columns that are plainly no limit and no p-value.
_HARMLESS = ("submodel", "term", "statistic", "z", "t", "df", "n", "truth", "converged")
#: How the message of a fit that counts may begin.
THINNED, BY_WALD = "Dropped", "Wald's"

Rows = dict[tuple[str, str], Floats]


class Outcome(NamedTuple):
    status: str
    message: str
    #: Estimands by VALUES. NaN is what the method does not give.
    values: Floats

    @property
    def counts(self) -> bool:
        return self.status in STATUSES[:2]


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
        if not _says_converged(frame):
            return failure(scenario, "not_converged", "The method said that it did not converge.")
        status, rows, message = "converged", _from_frame(frame), _passed_over(frame)
    else:
        raise ValueError(f"A method must return a fit or a DataFrame, not a {type(result).__name__}.")

    values = np.full((len(scenario.truths), len(VALUES)), np.nan)
    for row, estimand in zip(values, scenario.truths, strict=True):
        row[:] = rows.pop(estimand[:2], np.nan)
    if rows:
        submodel, _ = odd = next(iter(rows))
        known = [each.term for each in scenario.truths if each.submodel == submodel][:12]
        spelling = f" Spell it as one of {', '.join(known)}." if known else ""
        raise ValueError(
            f"The method returned {odd}, which has no truth in this scenario.{spelling} If it is something "
            "else, name it in scenario.estimands and give it the submodel 'other'."
        )
    fill_dropped([Returned(scenario, dict(zip(VALUES, values.T[:, None], strict=True)), np.array([True]))])
    return Outcome(status, message, values)


def _from_fit(fit: fm.Fit | fm.Selection | fm.Averaged, scenario: Scenario) -> Rows:
    terms, columns = coefficient_columns(fit)
    # Latency has no intercept to show that it was fitted.
    dropped = np.array([DROPPED[name] for name in VALUES])
    hazards = ("latency",) if fit.n_deaths is None else ("latency", "death")
    rows = {each[:2]: dropped for each in scenario.truths if each.submodel in hazards}
    # A model may have cure or death where the scenario has not, and those estimates have no truth.
    known = {"latency", *(each.submodel for each in scenario.truths)}
    if scenario.has_cure and inner(fit).analysis.has_nobody_cured:
        known.remove("incidence")
    values = np.column_stack([columns[name] for name in VALUES])
    rows |= {term: row for term, row in zip(terms, values, strict=True) if term[0] in known}
    if fit.frailty == "none":
        return rows
    # A constant frailty fitted to AR(1) data estimates var(u), and not the innovation variance theta.
    variance, test = "variance" if scenario.frailty == "ar1" else "theta", fit.theta_test
    theta = fit.theta, fit.theta_se, *(fit.theta_interval or (None, None)), test.p_value if test else None
    of_u = (fit.frailty_variance, *[None] * 4)
    given: dict[str, Any] = {variance: theta if fit.rho is None else of_u}
    # Theta is the variance of exp(u) under gamma, and otherwise of u.
    frailty = inner(fit).analysis.frailty
    if scenario.frailty_distribution == "gamma":
        given = (
            {"theta": theta, "variance": of_u}
            if frailty.distribution == "gamma"
            else {"variance": given[variance]}
        )
    elif frailty.distribution == "gamma":
        given = {variance: of_u}
    for row in fit.loadings.itertuples() if frailty.loadings.free else ():
        if any(each[:2] == ("frailty", f"{row.submodel}_loading") for each in scenario.truths):
            given[f"{row.submodel}_loading"] = row.estimate, row.se, row.lower, row.upper, None
    if scenario.frailty == "ar1" and fit.rho is not None:
        rho = fit.rho if fit.frailty_variance else None, fit.rho_se, *(fit.rho_interval or (None, None)), None
        given |= {"theta": theta, "rho": rho}
    return rows | {("frailty", name): np.array(own, dtype=float) for name, own in given.items()}


def _with_our_names(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: str(name).lower())
    for ours, spellings in _SPELLINGS.items():
        theirs = [name for name in frame if "".join(filter(str.isalnum, name)) in spellings]
        if theirs and ours not in frame:
            if len(theirs) > 1:
                raise ValueError(f"The method returned {' and '.join(theirs)}. Name the one to use {ours}.")
            frame = frame.rename(columns={theirs[0]: ours})
    return frame


def _says_converged(frame: pd.DataFrame) -> bool:
    flags = frame.get("converged", pd.Series(True))
    if not flags.dropna().isin([0, 1]).all():
        raise ValueError("A method's converged must be true or false.")
    return bool(flags.notna().all() and flags.all())


def _students(estimate: Floats, se: Floats, df: Floats) -> dict[str, Floats]:
    """Returns Wald's values, on Student's t in the rows that have a df."""
    if (df <= 0).any():
        raise ValueError("The method returned a df that is not positive.")
    columns, own = wald(estimate, se), np.isfinite(df) & (se > 0)
    half = stdtrit(df[own], 0.975) * se[own]
    columns["lower"][own], columns["upper"][own] = estimate[own] - half, estimate[own] + half
    columns["p_value"][own] = 2 * stdtr(df[own], -np.abs(estimate[own] / se[own]))
    return columns


def _passed_over(frame: pd.DataFrame) -> str:
    """Names the columns that may be the method's own limits or p-value, where Wald's take their place."""
    absent = [name for name in VALUES if name not in frame]
    others = [name for name in frame.select_dtypes("floating") if name not in (*VALUES, *_HARMLESS)]
    if "se" in absent or not (absent and others):
        return ""
    text = (
        f"{BY_WALD} values stand in for {', '.join(absent)}. These columns are ignored: {', '.join(others)}."
    )
    return text[:500]


def _from_frame(frame: pd.DataFrame) -> Rows:
    if "term" not in frame or "estimate" not in frame:
        raise ValueError("A method's DataFrame needs the columns submodel, term and estimate.")
    given = {name: frame[name].to_numpy(float, na_value=np.nan) for name in VALUES if name in frame}
    se = given.get("se", np.full(len(frame), np.nan))
    if not np.isfinite(given["estimate"]).all() or (se < 0).any() or np.isinf(se).any():
        raise ValueError("The method returned an estimate that is not finite, or an impossible se.")
    if ("lower" in given) != ("upper" in given) and not np.isnan(se).all():
        raise ValueError("The method returned one limit of an interval. Name the two lower and upper.")
    df = frame["df"].to_numpy(float, na_value=np.nan) if "df" in frame else np.full(len(frame), np.nan)
    columns = _students(given["estimate"], se, df) | given
    submodels = frame.get("submodel", ["other"] * len(frame))
    terms = list(zip(map(str, submodels), map(str, frame["term"]), strict=True))
    if len(set(terms)) < len(terms):
        raise ValueError("The method returned the same term twice.")
    return dict(zip(terms, np.column_stack([columns[name] for name in VALUES]), strict=True))
