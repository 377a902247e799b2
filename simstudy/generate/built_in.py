"""The built-in generator. With the default parts it is the model of the paper's section 4.

All random numbers are drawn first, in an order that never changes. The histories follow from them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.shared import Bools, Floats, Ints, logistic
from simstudy.generate.design import Design
from simstudy.generate.frailties import draw_frailties
from simstudy.generate.paths import Paths, rounded_up


class Draws(NamedTuple):
    """One row per subject. A matrix has a column for each gap that might happen."""

    paths: Paths
    centre: Ints | None
    frailty: Floats
    #: A gap is cured if its uniform is above the chance of not being cured.
    cure_uniform: Floats
    log_exponential: Floats
    censoring_time: Floats
    #: Of the subject, if it has one follow-up.
    follow_up: Floats
    dies: Bools
    most_gaps: Ints


class Histories(NamedTuple):
    """One entry per gap."""

    subject: Ints
    start: Floats
    length: Floats
    event: Bools


def draw(design: Design, m: int, centres: int, rng: np.random.Generator) -> Draws:
    scenario, shape = design.scenario, (m, design.most_gaps)
    centre = np.arange(m) * centres // m if centres else None
    at_entry = design.covariates.draw(m, rng, centre)
    frailty = draw_frailties(scenario, shape, rng)
    cure_uniform, log_exponential = rng.random(shape), np.log(rng.exponential(size=shape))
    censoring_time = rounded_up(scenario.follow_up * (1.0 - rng.random(shape)), scenario.time_unit)
    if centre is not None:
        frailty = frailty + rng.normal(0.0, np.sqrt(design.centre_variance), (centres, 1))[centre]
    paths = Paths.drawn(design, at_entry, rng)
    ends = (
        {"end": (scenario.end or np.inf) - (scenario.accrual or 0.0) * rng.random(m)}
        if design.has_one_follow_up
        else {}
    )
    for name, (baseline, effects, loading) in design.exits.items():
        level = np.log(rng.exponential(size=m)) - loading * frailty[:, 0]
        ends[name] = paths.predictor(effects).wait(baseline, np.arange(m), np.zeros(m), level, resets=True)
    ends = {name: rounded_up(times, scenario.time_unit) for name, times in ends.items()}
    follow_up = np.min([np.full(m, np.inf), *ends.values()], axis=0)
    most_gaps = (
        rng.integers(*scenario.members, size=m, endpoint=True) if scenario.members else np.full(m, shape[1])
    )
    return Draws(
        paths,
        centre,
        np.broadcast_to(frailty, shape),
        cure_uniform,
        log_exponential,
        censoring_time,
        follow_up,
        ends.get("death", np.nan) == follow_up,
        most_gaps,
    )


def histories(design: Design, draws: Draws, multiplier: float) -> Histories:
    """Follows all the subjects, one gap at a time. `multiplier` scales the baseline hazard."""
    scenario, gaps, unit = design.scenario, [], design.scenario.time_unit
    odds, hazard = draws.paths.predictor(design.incidence), draws.paths.predictor(design.latency)
    subject, start = np.arange(len(draws.dies)), np.zeros(len(draws.dies))
    for gap in range(design.most_gaps):
        frailty = draws.frailty[subject, gap]
        level = draws.log_exponential[subject, gap] - np.log(multiplier)
        wait = hazard.wait(design.baseline, subject, start, level, scenario.clock == "gap", frailty)
        if scenario.cure == "each" or (scenario.cure == "once" and gap == 0):
            chance = logistic(odds.at(subject, start) + scenario.incidence_loading * frailty)
            wait[draws.cure_uniform[subject, gap] >= chance] = np.inf
        left = draws.censoring_time[subject, gap]
        if design.has_one_follow_up:
            left = _on_grid(draws.follow_up[subject] - start, unit)
        # Rounding comes first, as a clinic sees every event up to the visit at which follow-up ends.
        wait = rounded_up(wait, unit)
        gaps.append(Histories(subject, start, np.minimum(wait, left), wait <= left))
        goes_on = draws.most_gaps[subject] > gap + 1
        if not scenario.members:
            goes_on &= wait < left if design.has_one_follow_up else wait <= left
        subject, start = subject[goes_on], _on_grid(start[goes_on] + wait[goes_on], unit)
        if not len(subject):
            break
    columns = [np.concatenate(each) for each in zip(*gaps, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Histories(*(each[order] for each in columns))


def _on_grid(times: Floats, unit: float | None) -> Floats:
    """Removes the floating-point error of a sum of rounded times."""
    return unit * np.round(times / unit) if unit else times


def draw_data(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    draws = draw(design, design.scenario.m, design.centres, rng)
    subject, start, length, event = histories(design, draws, design.multiplier)
    stop = _on_grid(start + length, design.scenario.time_unit)
    reaches_end = ~event | (stop >= draws.follow_up[subject])
    if design.has_one_follow_up:
        stop = np.where(reaches_end, draws.follow_up[subject], stop)
    gap, period, begin, end = draws.paths.pieces(start, stop)
    is_last, subject = np.diff(gap, append=-1) != 0, subject[gap]
    columns = {
        "id": subject + 1,
        "gap": end - begin if design.covariates.varying else length,
        "event": (event[gap] & is_last).astype(np.int64),
    }
    if design.has_clock:
        columns |= {"start": begin, "stop": end}
    if "death" in design.exits:
        columns["death"] = (draws.dies[subject] & reaches_end[gap] & is_last).astype(np.int64)
    if draws.centre is not None:
        columns["centre"] = draws.centre[subject] + 1
    table = pd.DataFrame(columns | dict(zip(design.names, draws.paths.values(subject, period), strict=True)))
    return table.assign(**factors) if (factors := design.covariates.factors(table)) else table


def cure_fraction(design: Design) -> float:
    """Returns the mean chance of cure in a first gap, from a million subjects: its error is under 0.0005."""
    if not design.incidence:
        return 0.0
    rng, scenario, size, means = np.random.default_rng(0), design.scenario, 50_000, []
    slopes = {
        place: design.incidence[name] for place, name in enumerate(design.names) if design.incidence.get(name)
    }
    for _ in range(20):
        odds = design.incidence["Intercept"] + design.covariates.draw_only(list(slopes), size, rng) @ list(
            slopes.values()
        )
        frailty = draw_frailties(scenario, (size, 1), rng)[:, 0] + rng.normal(
            0, np.sqrt(design.centre_variance), size
        )
        means.append(logistic(-odds - scenario.incidence_loading * frailty).mean())
    return float(np.mean(means))
