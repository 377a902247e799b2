"""Solving for the mu that censors a wanted share of gaps, on one large and fixed sample."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fmcure_core.shared import logistic
from simstudy.generate.built_in import draw, histories
from simstudy.generate.design import Design
from simstudy.identity import changed_fields

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario

_solved: dict[str, float] = {}
#: With these alone, the share is a step function of mu that one sort gives whole.
_PLAIN = {
    *("m", "theta", "alpha", "beta", "covariates", "correlation", "binary", "noise", "frailty", "rho"),
    *("frailty_distribution", "max_gaps", "follow_up", "mu", "tau", "target", "time_unit"),
    *("generator", "parameters", "estimands"),
}
_WIDEST_LOG_MU = 200.0


def meet_target(scenario: "Scenario") -> "Scenario":
    if scenario.target is None:
        return scenario
    key = scenario.key if scenario.centres else replace(scenario, m=2).key  # The share does not depend on m.
    if key not in _solved:
        solve = _by_sorting if changed_fields(scenario).keys() <= _PLAIN else _by_search
        _solved[key] = float(f"{np.exp(solve(scenario, scenario.target)):.4g}")
    return replace(scenario, mu=_solved[key])


def _require_reachable(target: float, least: float, most: float) -> None:
    if not (lowest := np.ceil(1000 * least + 1) / 1000) <= target <= most:
        raise ValueError(
            f"censoring.target={target:g} cannot be reached. The reachable range is {lowest:.3f} to "
            f"{most:.3f}, as the cured and the last gap of a follow-up are censored whatever the hazard is."
        )


def _by_sorting(scenario: "Scenario", target: float) -> float:
    count = len(scenario.columns) - scenario.noise
    design = Design(replace(scenario, noise=0, binary=tuple(b for b in scenario.binary if b <= count)))
    m = max(1_000_000 // max(scenario.max_gaps, count // 2), 10_000)
    draws = draw(design, m, 0, np.random.default_rng(0))
    odds, hazard = (draws.paths.predictor(each).fixed[:, None] for each in (design.incidence, design.latency))
    is_uncured = draws.cure_uniform < logistic(odds + draws.frailty)
    at_event = np.where(is_uncured, draws.log_exponential - hazard - draws.frailty, np.inf)
    # A gap happens and ends in an event once log(mu) passes its own threshold and every earlier one.
    thresholds = np.maximum.accumulate(at_event - scenario.tau * np.log(draws.censoring_time), axis=1)
    log_mu = np.sort(thresholds[np.isfinite(thresholds)])
    censored = m - np.searchsorted(np.sort(thresholds[:, -1]), log_mu, side="right")
    share = censored / (censored + np.arange(1, len(log_mu) + 1))
    _require_reachable(target, share.min(initial=1.0), 0.999)
    return log_mu[np.argmax(share <= target)]


def _by_search(scenario: "Scenario", target: float) -> float:
    from scipy.optimize import brentq  # It is slow to import.

    design = Design(replace(scenario, mu=1.0))
    m = int(np.clip(2e6 / max(design.most_gaps, design.periods, len(design.names) / 2), 2000, 100_000))
    design.require_room(m, "censoring.target")
    # A centre for each subject, so that the share is that of the population of centres.
    draws = draw(design, m, m if design.centres else 0, np.random.default_rng(0))

    def share(log_mu: float) -> float:
        return 1.0 - histories(design, draws, np.exp(log_mu)).event.mean()

    _require_reachable(target, share(_WIDEST_LOG_MU), min(share(-_WIDEST_LOG_MU), 0.999))
    return brentq(lambda log_mu: share(log_mu) - target, -_WIDEST_LOG_MU, _WIDEST_LOG_MU, xtol=1e-5)
