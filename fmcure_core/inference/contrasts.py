"""Standardised contrasts.

Every subject is set to each level in turn and predicted with the frailty integrated out. The predictions are
then averaged.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fmcure_core.arguments import first_few, setting
from fmcure_core.inference.analysis import Estimates
from fmcure_core.inference.intervals import Intervals
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.prediction.events import FINE, ROUGH, expected_events
from fmcure_core.prediction.predictor import Predictor, Profiles

MOST_LEVELS, MOST_TIMES = 20, 200
# For errors, which need many evaluations and few digits: the groups of subjects in all and in each stratum,
# and the steps of an area.
_ROUGH_GROUPS, _FEWEST_GROUPS = 100, 8
_ROUGH_STEPS, _FINE_STEPS = 40, 400
# A chance of cure is quick to work out.
_GROUPS_FOR_CURE = 5000


def _restricted_mean(predictor: Predictor, rows: Profiles, times: Floats, is_rough: bool) -> Floats:
    """The area under the curve. It is exact for a step function with up to so many steps."""
    most, steps = (
        _ROUGH_STEPS if is_rough else _FINE_STEPS,
        np.concatenate([each.times for each in predictor.strata]),
    )
    steps = np.unique(steps[steps < times.max()])
    some = steps[np.linspace(0, len(steps) - 1, min(len(steps), most)).round().astype(int)]
    edges = np.unique(np.r_[some, times, np.linspace(0.0, times.max(), most // 2)])
    areas = predictor.survival(rows, (edges[:-1] + edges[1:]) / 2) * np.diff(edges)
    return np.column_stack([np.zeros(len(areas)), areas.cumsum(axis=1)])[:, edges.searchsorted(times)]


#: Each gives rows by times.
OUTCOMES: dict[str, Callable[[Predictor, Profiles, Floats, bool], Floats]] = {
    "cure": lambda predictor, rows, times, is_rough: predictor.cure(rows).value[:, None],
    "survival": lambda predictor, rows, times, is_rough: predictor.survival(rows, times),
    "rmst": _restricted_mean,
    "events": lambda predictor, rows, times, is_rough: expected_events(
        predictor, rows, times, True, ROUGH if is_rough else FINE
    ),
    "death": lambda predictor, rows, times, is_rough: predictor.alive(rows, times),
}


def require_effect(predictor: Predictor, column: Hashable, outcome: str) -> None:
    """Refuses a column that the outcome cannot depend on, as its contrast would be exactly zero."""
    encoding, submodel = predictor.encoding, {"cure": "incidence", "death": "death"}.get(outcome)
    if submodel and column in encoding.columns and column not in encoding.designs[submodel].columns:
        raise ValueError(
            f"{column!r} is not among the {submodel} terms, so this model gives it no effect on {outcome}. "
            "Add it to them."
        )


def levels_of(fitted: Estimates, column: Hashable, given: Sequence[Any] | None) -> list[Any]:
    """Returns the levels to compare, with the reference first."""
    encoding, first_rows = fitted.predictor.encoding, fitted.analysis.gaps.first_rows()
    if column not in encoding.columns:
        raise ValueError(f"The model has no column {column!r}. It has {first_few(encoding.columns, 30)}.")
    levels = list(pd.factorize(first_rows[column], sort=True)[1]) if given is None else list(given)
    if not 2 <= len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"A contrast takes 2 to {MOST_LEVELS} levels, and {column!r} has {len(levels):,}. Give "
            "the values to "
            f"compare in {setting('levels')}, with the reference first."
        )
    references = {
        own
        for each in encoding.designs.values()
        for label, own in each.references.items()
        if each.variables[label] == str(column)
    }
    return levels if given is not None else sorted(levels, key=lambda level: str(level) not in references)


def contrasts(
    fitted: Estimates,
    intervals: Intervals | None,
    column: Hashable,
    levels: list[Any],
    outcome: str,
    times: Floats,
) -> pd.DataFrame:
    predictor, population, table = (
        fitted.predictor,
        fitted.population,
        fitted.analysis.gaps.first_rows().copy(),
    )
    by_level, predict, share = [], OUTCOMES[outcome], population.share
    for level in levels:
        table[column] = level
        by_level.append(predictor.profiles_of(table))
    values = np.array([_for_each_subject(predict, predictor, rows, times) for rows in by_level])
    means = share @ values
    estimate, others = _compared(means), len(levels) - 1
    kinds = np.repeat(["mean", "difference", "ratio"], [len(levels), others, others])
    columns = {
        "kind": kinds.repeat(len(times)),
        "level": [level for level in [*levels, *levels[1:], *levels[1:]] for _ in times],
        "time": np.tile(times, len(kinds)),
        "estimate": estimate.ravel(),
    }
    if intervals is None:
        return pd.DataFrame(columns | dict.fromkeys(("se", "lower", "upper"), np.nan))

    count = _GROUPS_FOR_CURE if outcome == "cure" else _ROUGH_GROUPS
    group = _groups_of_subjects(values.mean(axis=(0, 2)), share, by_level[0].stratum, count)
    rough, weight = [_representatives(rows, group, share) for rows in by_level], np.bincount(group, share)

    def statistic(other: Predictor) -> Floats:
        return _compared(
            np.array([weight @ predict(other, other.moved(rows, predictor), times, True) for rows in rough])
        )

    apart = values - means[:, None]
    with np.errstate(all="ignore"):
        of_ratios = (apart[1:] - apart[0] * (means[1:] / means[0])[:, None]) / means[0]
    noise = np.array(
        [population.sampling_error(each) for each in (*apart, *(apart[1:] - apart[0]), *of_ratios)]
    )
    highest = times if outcome == "rmst" else np.inf if outcome == "events" else 1.0
    within = (
        np.where(kinds == "difference", -np.inf, 0.0)[:, None],
        np.where((kinds == "mean")[:, None], highest, np.inf),
    )
    limits = intervals.of_statistic(predictor, estimate, statistic, within, noise)
    return pd.DataFrame(columns | dict(zip(("se", "lower", "upper"), map(np.ravel, limits), strict=True)))


def _for_each_subject(
    predict: Callable[..., Floats], predictor: Predictor, rows: Profiles, times: Floats
) -> Floats:
    """Subjects with the same predictors are worked out once, and in parts that keep memory small."""
    _, firsts, which = np.unique(
        np.column_stack([*rows.linear.values(), rows.stratum]), axis=0, return_index=True, return_inverse=True
    )
    parts = np.array_split(firsts, len(firsts) // 2000 + 1)
    return np.vstack([predict(predictor, rows.take(part), times, False) for part in parts])[which.ravel()]


def _compared(means: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.vstack([means, means[1:] - means[0], means[1:] / means[0]])


def _groups_of_subjects(order_by: Floats, share: Floats, stratum: Ints, count: int) -> Ints:
    """Returns each subject's group. A group has similar predictions, and lies within one stratum."""
    order, of_strata = np.lexsort((order_by, stratum)), np.bincount(stratum, share)
    own, total = stratum[order], of_strata[stratum[order]]
    before = share[order].cumsum() - share[order] / 2 - (of_strata.cumsum() - of_strata)[own]
    place = np.floor(before / total * np.maximum(np.ceil(total * count), _FEWEST_GROUPS))
    group = np.empty(len(order), dtype=np.intp)
    group[order] = np.r_[False, (np.diff(place) != 0) | (np.diff(own) != 0)].cumsum()
    return group


def _representatives(rows: Profiles, group: Ints, share: Floats) -> Profiles:
    """Returns a subject of each group, with its own linear predictors and the group's mean covariates.

    The covariates give the derivatives in the coefficients. One subject's would add noise to each of those.
    """
    means = csr_array((share / np.bincount(group, share)[group], (group, np.arange(len(group)))))
    firsts = rows.take(np.unique(group, return_index=True)[1])
    return firsts._replace(designs={name: means @ each for name, each in rows.designs.items()})
