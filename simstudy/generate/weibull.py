"""The Weibull proportional-hazards frailty cure model of the paper's section 4."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.shared import Floats, logistic
from simstudy.generate.frailties import DISTRIBUTIONS
from simstudy.generate.scenario import Scenario


class Draws(NamedTuple):
    """One row per subject. All but the covariates have a column for each gap that might happen."""

    covariates: Floats
    #: log(mu t^tau) at the time t of the event; infinite for the cured.
    log_hazard_at_event: Floats
    censoring_time: Floats


def draw(scenario: Scenario, m: int, rng: np.random.Generator) -> Draws:
    shape = m, scenario.max_gaps
    x = rng.standard_normal((m, len(scenario.columns))) @ scenario.correlation_root.T
    binary = np.array(scenario.binary, dtype=int) - 1
    x[:, binary] = x[:, binary] > 0
    frailty = _frailties(scenario, m, rng)
    log_odds = scenario.alpha[0] + x[:, : len(scenario.alpha) - 1] @ np.array(scenario.alpha[1:])
    log_hazard = x[:, : len(scenario.beta)] @ np.array(scenario.beta)
    uncured = rng.random(shape) < logistic(log_odds[:, None] + frailty)
    at_event = np.log(rng.exponential(size=shape)) - log_hazard[:, None] - frailty
    return Draws(x, np.where(uncured, at_event, np.inf), scenario.follow_up * (1.0 - rng.random(shape)))


def _frailties(scenario: Scenario, m: int, rng: np.random.Generator) -> Floats:
    if scenario.frailty_variance < 1e-12:
        return np.zeros((m, 1))
    distribution = DISTRIBUTIONS[scenario.frailty_distribution]
    first = distribution(rng, scenario.frailty_variance, (m, 1))
    if scenario.frailty == "constant":
        return first
    chain = np.hstack([first, distribution(rng, scenario.theta, (m, scenario.max_gaps - 1))])
    for gap in range(1, scenario.max_gaps):
        chain[:, gap] += scenario.rho * chain[:, gap - 1]
    return chain


def rounded_up(times: Floats, unit: float | None) -> Floats:
    return unit * np.maximum(np.ceil(np.minimum(times, 1e200) / unit), 1.0) if unit else times


def simulate(scenario: Scenario, rng: np.random.Generator | int) -> pd.DataFrame:
    """One data set, a row per gap in the order they happened: id, gap, event, x1, x2, ..."""
    if scenario.pilot is not None:
        raise ValueError("A pilot's scenario has no data of its own. Use simulate() of the pilot's fit.")
    x, at_event, censoring_time = draw(scenario, scenario.m, np.random.default_rng(rng))
    event_time = np.exp(np.clip((at_event - np.log(scenario.mu)) / scenario.tau, -700.0, 700.0))
    # Both come first, as a clinic sees every event up to the visit at which follow-up ends.
    event_time, censoring_time = (
        rounded_up(each, scenario.time_unit) for each in (event_time, censoring_time)
    )
    event = event_time <= censoring_time
    # A subject stops at its first censored gap.
    happened = np.ones_like(event)
    happened[:, 1:] = np.logical_and.accumulate(event[:, :-1], axis=1)
    subject = np.nonzero(happened)[0]
    columns = {
        "id": subject + 1,
        "gap": np.minimum(event_time, censoring_time)[happened],
        "event": event[happened].astype(np.int64),
    }
    return pd.DataFrame(columns | dict(zip(scenario.columns, x.T.take(subject, axis=1), strict=True)))
