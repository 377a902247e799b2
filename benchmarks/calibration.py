"""Whether clustered errors, contrasts, predictions and AIC are right: `python -m benchmarks.calibration`.

The truths come from the generator, by counting in a very large trial. Failed fits are counted.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fmcure_core as fm
from simstudy import Scenario, simulate

_TERMS = "arm + age"
_PARTS: dict[str, Any] = {
    "variables": {"arm": {"kind": "randomised"}, "age": {"kind": "normal"}},
    "incidence": {"Intercept": 0.8, "arm": -0.6, "age": 0.5},
    "latency": {"arm": -0.5, "age": 0.4},
    "baseline": {"kind": "weibull", "mu": 250**-1.2, "tau": 1.2},
    "theta": 1,
    "max_gaps": 40,
    "accrual": 1000,
    "end": 2000,
}
_DEATH = {
    "baseline": {"kind": "exponential", "rate": 5e-4},
    "effects": {"arm": -0.5, "age": 0.5},
    "loading": 1,
}
_TRIAL = Scenario(m=300, **_PARTS)
_LONG = replace(_TRIAL, end=6000)
_WITH_DEATH = Scenario(m=300, death=_DEATH, **_PARTS)
_TIME, _LARGE = 600, 400_000


class _FailedFitError(Exception):
    pass


def _fit(data: pd.DataFrame, accepted: str | None = None, **options: Any) -> fm.Fit:
    model = {"incidence": _TERMS, "latency": _TERMS, "estimator": "marginal"} | options
    result = fm.fit(data, start="start", stop="stop", event="event", subject="id", **model)
    if not result.converged and result.status != accepted:
        raise _FailedFitError(result.status)
    return result


def _whole_histories(scenario: Scenario, max_gaps: int, m: int = _LARGE, seed: int = 10**6) -> pd.DataFrame:
    return simulate(replace(scenario, m=m, accrual=None, end=1e6, max_gaps=max_gaps), seed)


def _true_contrasts() -> pd.DataFrame:
    """The mean of each outcome in each arm, then their difference and their ratio."""
    first = _whole_histories(_LONG, 1)
    outcomes = {
        "cure": 1 - first["event"],
        "survival": first["gap"] > _TIME,
        "rmst": first["gap"].clip(upper=_TIME),
    }
    means = pd.DataFrame(outcomes).groupby(first["arm"]).mean()
    means.loc["difference"] = means.loc[1] - means.loc[0]
    means.loc["ratio"] = means.loc[1] / means.loc[0]
    return means


def _true_events() -> float:
    rows = simulate(replace(_WITH_DEATH, m=_LARGE // 2, accrual=None, end=_TIME), 10**6)
    return rows["event"].sum() / rows["id"].nunique()


def centres(seed: int) -> dict[str, float]:
    """30 centres that are randomised whole, and that differ in who is cured and in the hazard."""
    parts = _PARTS | {
        "variables": {"arm": {"kind": "randomised", "per": "centre"}, "age": {"kind": "normal"}}
    }
    # With no effect of the arm, its truth is zero in the model that leaves the centres out as well.
    parts |= {"incidence": {"Intercept": 0.8, "age": 0.5}, "latency": {"age": 0.4}}
    data = simulate(Scenario(m=600, centres={"count": 30, "variance": 0.25}, **parts), seed)
    covers = {}
    for name, cluster in (("plain", None), ("clustered", "centre")):
        for row in _fit(data, cluster=cluster).coefficients.query("term == 'arm'").itertuples():
            covers[f"{name} errors cover the arm in {row.submodel}"] = row.lower < 0 < row.upper
    return covers


def contrasts(seed: int, truths: pd.DataFrame) -> dict[str, float]:
    result, covers = _fit(simulate(_LONG, seed)), {}
    for outcome, truth in truths.items():
        table = result.contrast("arm", outcome, None if outcome == "cure" else [_TIME])
        for row, value in zip(table[2:].itertuples(), truth.iloc[2:], strict=True):
            covers[f"{outcome}: the {row.kind} is covered"] = row.lower < value < row.upper
    return covers


def next_gaps(seed: int) -> dict[str, float]:
    result, errors = _fit(simulate(_TRIAL, seed)), {}
    new = _whole_histories(_TRIAL, 5, m=600, seed=10**6 + seed)
    number = new.groupby("id").cumcount()
    for count in (1, 2, 4):
        following = new[number == count]
        predicted = result.predict_next(new[(number < count) & new["id"].isin(following["id"])], [200])
        errors[f"after {count} events: survival, predicted less seen"] = (
            predicted[200].mean() - (following["gap"] > 200).mean()
        )
    return errors


def events(seed: int, truth: float) -> dict[str, float]:
    data = simulate(_WITH_DEATH, seed)
    result = _fit(data, death=fm.Death("death", terms=_TERMS))
    expected = result.predict_events(data.drop_duplicates("id"), [_TIME]).to_numpy().mean()
    return {"expected events over the truth": expected / truth}


def kinds_of_cure(seed: int) -> dict[str, float]:
    picked = {}
    for true, other in (("each", "once"), ("once", "each")):
        data = simulate(replace(_TRIAL, cure=true), seed)
        # The wrong model often separates, and its likelihood is then at its limit.
        wrong = _fit(data, accepted="separation", cure=other)
        picked[f"AIC picks a true cure={true}"] = _fit(data, cure=true).aic < wrong.aic
    return picked


def _attempt(check: Callable[..., dict[str, float]], seed: int, *truth: object) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        try:
            return check(seed, *truth)
        except _FailedFitError:
            return {}


#: Each check, and what works out its truth.
_CHECKS: dict[str, tuple[Callable[..., Any], ...]] = {
    "centres": (centres,),
    "contrasts": (contrasts, _true_contrasts),
    "events": (events, _true_events),
    "next_gaps": (next_gaps,),
    "kinds_of_cure": (kinds_of_cure,),
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(_CHECKS)))
@click.option("--replications", default=300, show_default=True)
@click.option("--jobs", default=-1, help="Processes to use. By default, one for each core.")
def main(names: tuple[str, ...], replications: int, jobs: int) -> None:
    """Print the means of the named checks, or of all, with their Monte Carlo errors."""
    for name in names or _CHECKS:
        check, *find_truth = _CHECKS[name]
        truth = [find() for find in find_truth]
        rows = Parallel(jobs)(delayed(_attempt)(check, seed, *truth) for seed in range(replications))
        click.echo(f"{name}: {rows.count({})} of {replications} replications had a failed fit")
        for label, values in pd.DataFrame(rows, dtype=np.float64).items():
            click.echo(f"  {label}: {values.mean():.3f} ({values.sem():.3f})")


if __name__ == "__main__":
    main()
