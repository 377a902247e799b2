"""Climbs the marginal likelihood: Newton's method on the binned baseline, EM within the bins.

Plain EM crawls when subjects have many gaps, as nearly all the information on their covariates is then
"missing". So steps use the observed information wherever it is positive definite.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fmcure_core.numerics.anderson import Anderson
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.marginal import louis
from fmcure_core.numerics.marginal.quadrature import MarginalLikelihood, Posterior
from fmcure_core.numerics.paper.information import Bins, inverse_root, ridged_inverse_root
from fmcure_core.numerics.problem import Controls, Status
from fmcure_core.numerics.separation import SeparationCheck

_LONGEST_STEP = 1.5
_STALE_AFTER = 0.2
_REFRESH_EVERY = 12


@dataclass(frozen=True, eq=False)
class Summit:
    posterior: Posterior
    status: Status
    iterations: int
    runaway: Ints


class Newton:
    """Steps from the second derivatives at one point. Only `free` coefficients (sigma is last) move."""

    def __init__(self, model: MarginalLikelihood, at: Posterior, bins: int, free: Bools) -> None:
        self._counts = model.problem.risk_sets.event_counts
        self._n = len(free)
        self._parts = parts = louis.information(model, at, Bins(model.problem, at.jumps, bins), degree=2)
        self._free = np.r_[free, np.ones(parts.bins.count, dtype=bool)]
        complete, missing = (part[np.ix_(self._free, self._free)] for part in (parts.complete, parts.missing))
        # Away from a maximum, leave out just enough of the missing information: with none it is EM.
        for share in (1.0, 0.999, 0.99, 0.96, 0.9, 0.75, 0.5):
            if (root := inverse_root(complete - share * missing)) is not None:
                break
        else:
            root = ridged_inverse_root(complete)
        self._inverse = root @ root.T
        without_sigma = np.delete(np.arange(len(self._free)), model.sigma)
        self.complete_information = parts.complete[np.ix_(without_sigma, without_sigma)]

    def step(self, at: Posterior) -> Floats:
        bins, knots_to_bins = self._parts.bins, self._parts.knots_to_bins
        observed, expected = bins.total(self._counts), bins.total(at.expected)
        change = np.zeros(len(self._free))
        change[self._free] = (
            self._inverse @ np.r_[at.score, (observed - expected) @ knots_to_bins][self._free]
        )
        of_bins = knots_to_bins @ change[self._n :] - np.log(observed / expected)
        return np.r_[change[: self._n], np.log(self._counts / at.expected) + of_bins.take(bins.of_event_time)]


def climb(model: MarginalLikelihood, at: Posterior, free: Bools, controls: Controls) -> Summit:
    weights = np.ones(len(at.state))
    weights[: len(free)] = np.sqrt(len(weights))
    anderson, separation = Anderson(weights), SeparationCheck(model.problem)
    runaway = np.empty(0, dtype=np.intp)
    refreshed_at, adapted_at, age = at.state, at.state, _REFRESH_EVERY

    for iteration in range(1, controls.max_iterations + 1):
        if _outgrows_nodes(at, at.state - adapted_at):
            at, adapted_at = _moved(model, at, at.state, adapt=True), at.state
            anderson.map_changed()
        age += 1
        if age > _REFRESH_EVERY or np.abs(at.state - refreshed_at).max() > _STALE_AFTER:
            newton, refreshed_at, age = Newton(model, at, controls.bins, free), at.state, 0
            anderson.forget()
            if free[: model.sigma].any():
                runaway = separation.runaway(newton.complete_information, at.state[: model.sigma])
            if len(runaway):
                return Summit(at, "separation", iteration, runaway)

        step = newton.step(at)
        if np.abs(step).max() < controls.tolerance:
            return Summit(at, "converged", iteration, runaway)
        anderson.observe(at.state, step)
        for attempt, move in enumerate(_moves(step, anderson.accelerate(step))):
            adapt = _outgrows_nodes(at, move)
            candidate = _moved(model, at, at.state + move, adapt)
            rounding = 1e-12 * (abs(at.objective) + len(at.risk))
            if candidate.objective > at.objective - rounding:
                break
            if attempt == 0:
                anderson.forget()
                age = _REFRESH_EVERY
        at = candidate
        if adapt:
            adapted_at = at.state
    return Summit(at, "max_iterations", controls.max_iterations, runaway)


def _moves(step: Floats, faster: Floats | None) -> Iterator[Floats]:
    """The accelerated step, then the plain one, then ever shorter ones."""
    for move in [step] if faster is None else [faster, step]:
        move = move * (_LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP))
        yield move
    for halvings in range(1, 30):
        yield move / 2.0**halvings


def _outgrows_nodes(at: Posterior, move: Floats) -> bool:
    """Whether a move may shift some posterior by a good part of its width."""
    if len(at.nodes.z) == 1:
        return False
    sigma = abs(at.state[len(at.score) - 1])
    return bool(np.abs(move).max() > 0.3 * at.nodes.scale.min() * max(sigma, 0.3))


def _moved(model: MarginalLikelihood, at: Posterior, state: Floats, adapt: bool) -> Posterior:
    nodes = model.adapt(state, at.nodes.centre, len(at.nodes.z)) if adapt else at.nodes
    return model.posterior(state, nodes)
