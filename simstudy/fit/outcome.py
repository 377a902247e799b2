"""From what a method returned to a status and a row of values for each estimand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import Bools, Floats, coefficient_columns, wald
from simstudy.generate.scenario import SUBMODELS, Scenario

VALUES = ("estimate", "se", "lower", "upper", "p_value")
#: Fits with the first two count towards the measures. All the others are failures.
STATUSES = ("converged", "boundary", "separation", "max_iterations", "indefinite", "error", "crashed")
_DROPPED = (0.0, 0.0, 0.0, 0.0, 1.0)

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
            message = f"Dropped {result.n_dropped:,} rows with a missing value or no length."
    elif isinstance(result, pd.DataFrame):
        status, rows = "converged", _from_frame(result)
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
    fill_dropped(scenario, dict(zip(VALUES, values.T[:, None], strict=True)), np.array([True]))
    return Outcome(status, message, values)


def fill_dropped(scenario: Scenario, values: dict[str, Floats], counted: Bools) -> None:
    """Gives slopes that are zero or left out a dropped term's values. The arrays are fits by estimands.

    Only what the method gives somewhere in that submodel is filled in, and not for a term that lacks it
    whenever it is kept. Otherwise a term with no standard errors would get a coverage from being dropped.
    """
    is_slope, estimate = np.array([each.is_slope for each in scenario.truths]), values["estimate"]
    dropped = counted[:, None] & is_slope & (np.isnan(estimate) | (estimate == 0))
    kept = counted[:, None] & is_slope & ~dropped
    for submodel in SUBMODELS:
        own = np.array([each.submodel == submodel for each in scenario.truths])
        for name, filler in zip(VALUES, _DROPPED, strict=True):
            absent = np.isnan(values[name])
            if (gaps := absent & dropped & own).any() and not absent[:, own].all():
                values[name][gaps] = filler
            never = own & kept.any(axis=0) & (absent | ~kept).all(axis=0)
            values[name][:, never] = np.nan


def _from_fit(fit: fm.Fit | fm.Selection | fm.Averaged, scenario: Scenario) -> Rows:
    terms, columns = coefficient_columns(fit)
    # Latency has no intercept to show that it was fitted.
    rows = {each[:2]: np.array(_DROPPED) for each in scenario.truths if each.submodel == "latency"}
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


def _from_frame(frame: pd.DataFrame) -> Rows:
    frame = frame.rename(columns=lambda name: str(name).lower())
    if "term" not in frame or "estimate" not in frame:
        raise ValueError("A method's DataFrame needs the columns submodel, term and estimate.")
    given = {name: frame[name].to_numpy(float, na_value=np.nan) for name in VALUES if name in frame}
    se = given.get("se", np.full(len(frame), np.nan))
    if not np.isfinite(given["estimate"]).all() or (se < 0).any() or np.isinf(se).any():
        raise ValueError("The method returned an estimate that is not finite, or an impossible se.")
    columns = wald(given["estimate"], se) | given
    submodels = frame.get("submodel", ["other"] * len(frame))
    terms = list(zip(map(str, submodels), map(str, frame["term"]), strict=True))
    if len(set(terms)) < len(terms):
        raise ValueError("The method returned the same term twice.")
    return dict(zip(terms, np.column_stack([columns[name] for name in VALUES]), strict=True))
