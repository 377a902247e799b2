"""Solving for the Weibull mu that censors a wanted share of gaps."""

from dataclasses import replace

import numpy as np

from simstudy.generate.scenario import Scenario
from simstudy.generate.weibull import draw, rounded_up

_solved: dict[str, float] = {}


def meet_target(scenario: Scenario) -> Scenario:
    if scenario.target is None:
        return scenario
    key = replace(scenario, m=2).key  # The rate does not depend on m.
    if key not in _solved:
        _solved[key] = _solve(scenario, scenario.target)
    return replace(scenario, mu=_solved[key])


def _solve(scenario: Scenario, target: float) -> float:
    """On one large, fixed sample the rate is a step function of mu, which a single sort gives whole."""
    scenario = replace(
        scenario,
        noise=0,
        binary=tuple(b for b in scenario.binary if b <= len(scenario.columns) - scenario.noise),
    )
    m = max(1_000_000 // max(scenario.max_gaps, len(scenario.columns) // 2), 10_000)
    _, at_event, censoring_time = draw(scenario, m, np.random.default_rng(0))
    censoring_time = rounded_up(censoring_time, scenario.time_unit)
    # A gap happens and ends in an event once log(mu) passes its own threshold and every earlier one.
    thresholds = np.maximum.accumulate(at_event - scenario.tau * np.log(censoring_time), axis=1)
    log_mu = np.sort(thresholds[np.isfinite(thresholds)])
    censored = m - np.searchsorted(np.sort(thresholds[:, -1]), log_mu, side="right")
    rate = censored / (censored + np.arange(1, len(log_mu) + 1))
    lowest = np.ceil(1000 * rate.min(initial=1.0) + 1) / 1000
    if not lowest <= target <= 0.999:
        raise ValueError(
            f"censoring.target={target:g} cannot be reached. The reachable range is {lowest:.3f} to 0.999, "
            "as the cured are censored whatever mu is."
        )
    return float(f"{np.exp(log_mu[np.argmax(rate <= target)]):.4g}")
