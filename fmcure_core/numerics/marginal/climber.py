"""Climbs the marginal likelihood: Newton's method on the binned baseline, EM within the bins.

Plain EM crawls when subjects have many gaps, as nearly all the information on their covariates is then
"missing". So steps use the observed information wherever it is positive definite.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fmcure_core.numerics.anderson import Anderson
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.inverse import inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal.baseline import ENDLESS
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.problem import Controls, Status
from fmcure_core.numerics.separation import SeparationCheck

_LONGEST_STEP = 1.5
_STALE_AFTER = 0.2
_REFRESH_EVERY = 12
_BINS_FOR_STEPS = 16
# A jump is tried at infinity once its events have only this much left to gain from a larger one.
_SATURATED = 0.05


class Shrinkage(Protocol):
    """A penalty on the parameters before the jumps."""

    def value(self, parameters: Floats) -> float: ...

    def step(self, parameters: Floats, plain: Floats, covariance: Floats) -> Floats:
        """The penalized Newton step, given the plain one and the inverse information. Both cover the bins."""


class _NoShrinkage:
    def value(self, parameters: Floats) -> float:
        return 0.0

    def step(self, parameters: Floats, plain: Floats, covariance: Floats) -> Floats:
        return plain


PLAIN = _NoShrinkage()


@dataclass(frozen=True, eq=False)
class Summit:
    point: Point
    status: Status
    iterations: int
    runaway: Ints
    #: The last second derivatives, which a climb from nearby can start with.
    newton: "Newton"


class Newton:
    """Steps from the second derivatives at one point. The jumps and the `free` parameters move."""

    def __init__(self, model: MarginalLikelihood, at: Point, bins: int, free: Bools) -> None:
        self._model, self.state = model, at.state
        # Kept no longer than needed, since it holds the point's arrays.
        self._information: Information | None = Information(
            model, at, min(bins, _BINS_FOR_STEPS), exact=False
        )
        information, self._bins = self._information, self._information.bins
        moving = np.flatnonzero(np.r_[free, np.ones(self._bins.count, dtype=bool)])
        block = np.ix_(moving, moving)
        root = inverse_root(observed := information.observed[block])
        # Away from a maximum, leave out just enough of the missing information: with none it is EM.
        for share in (0.001, 0.01, 0.04, 0.1, 0.25, 0.5, 1.0):
            if root is None:
                complete = information.complete[block]
                # The integrator's later parameters have no complete information. They take sigma's.
                complete += np.diag((complete.diagonal() == 0) * complete[0, 0])
                damped = observed + share * (complete - observed)
                root = inverse_root(damped) if share < 1 else ridged_inverse_root(damped)
        assert root is not None
        self.covariance = np.zeros((information.size, information.size))
        self.covariance[block] = root @ root.T

    def runaway(self, check: SeparationCheck) -> Ints:
        """The complete information decides. It is worked out only if the observed one looks suspect."""
        information, self._information, own = self._information, None, self._model.coefficients
        if information is None or not len(check.judge(self.covariance[own, own], self.state[own])):
            return np.empty(0, dtype=np.intp)
        return check.runaway(information.complete[own.start :, own.start :], self.state[own])

    def step(self, at: Point, shrinkage: Shrinkage = PLAIN) -> Floats:
        bins, size = self._bins, self._model.size
        observed, expected, saturation = map(bins.total, (at.observed, at.expected, at.saturation))
        plain = self.covariance @ np.concatenate([at.score, observed - expected])
        change = shrinkage.step(at.state[:size], plain, self.covariance)
        of_bins = change[size:] - _own_step(observed, expected, saturation)
        of_jumps = _own_step(at.observed, at.expected, at.saturation) + of_bins.take(bins.of_jump)
        return np.concatenate([change[:size], np.where(at.state[size:] >= ENDLESS, 0.0, of_jumps)])


def _own_step(observed: Floats, expected: Floats, saturation: Floats) -> Floats:
    """Newton's step on log(observed / expected), all else held. Under Breslow's ties it is EM's."""
    observed = np.maximum(observed, 1e-100)
    # Ghosts can make the expected number negative, far from the maximum.
    return np.log(observed / np.maximum(expected, 0.02 * observed)) * observed / (observed + saturation)


def climb(
    model: MarginalLikelihood,
    at: Point,
    free: Bools,
    controls: Controls,
    shrinkage: Shrinkage = PLAIN,
    newton: Newton | None = None,
) -> Summit:
    def height(point: Point) -> float:
        return point.objective - shrinkage.value(point.state[: model.size])

    weights = np.ones(len(at.state))
    weights[: model.size] = np.sqrt(len(weights))
    anderson, adapted_at, age = Anderson(weights), at.state, 0
    may_run_away = (free[model.coefficients] & (model.prior_precision == 0)).any()
    separation = SeparationCheck(model.incidence, model.latency) if may_run_away else None
    runaway = np.empty(0, dtype=np.intp)

    for iteration in range(1, controls.max_iterations + 1):
        if _outgrows_nodes(at, at.state - adapted_at):
            at, adapted_at = _moved(model, at, at.state, adapt=True), at.state
            anderson.map_changed()
        age += 1
        if newton is None or age > _REFRESH_EVERY or np.abs(at.state - newton.state).max() > _STALE_AFTER:
            at = _with_endless_jumps(model, at)
            newton, age = Newton(model, at, controls.bins, free), 0
            anderson.forget()
            if separation and len(runaway := newton.runaway(separation)):
                return Summit(at, "separation", iteration, runaway, newton)

        step = newton.step(at, shrinkage)
        if np.abs(step).max() < controls.tolerance:
            if (finite := _with_finite_jumps(model, at)) is at:
                return Summit(at, "converged", iteration, runaway, newton)
            at = finite
            continue
        anderson.observe(at.state, step)
        floor = height(at) - 1e-12 * (abs(at.objective) + len(at.odds_score))
        for attempt, move in enumerate(_moves(step, anderson.accelerate(step))):
            adapt = _outgrows_nodes(at, move)
            candidate = _moved(model, at, at.state + move, adapt)
            if height(candidate) > floor:
                break
            if attempt == 0:
                anderson.forget()
                age = _REFRESH_EVERY
        if not np.isfinite(candidate.objective):
            break
        at = candidate
        if adapt:
            adapted_at = at.state
    assert newton is not None
    return Summit(at, "max_iterations", iteration, runaway, newton)


def _moves(step: Floats, faster: Floats | None) -> Iterator[Floats]:
    """The accelerated step, then the plain one, then ever shorter ones."""
    for move in [step] if faster is None else [faster, step]:
        move = move * (_LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP))
        yield move
    for halvings in range(1, 30):
        yield move / 2.0**halvings


def _outgrows_nodes(at: Point, move: Floats) -> bool:
    """Whether a move may shift some posterior by a good part of its width."""
    width = min(rule.width for rule in at.rules)
    return width < np.inf and bool(np.abs(move).max() > 0.3 * width * max(abs(at.state[0]), 0.3))


def _moved(model: MarginalLikelihood, at: Point, state: Floats, adapt: bool) -> Point:
    return model.adapted(state, at.count, at.rules, closely=False) if adapt else model.at(state, at.rules)


def _with_jump(model: MarginalLikelihood, at: Point, jump: int, log_size: float) -> Point:
    state = at.state.copy()
    state[model.size + jump] = log_size
    return model.at(state, at.rules)


def _with_endless_jumps(model: MarginalLikelihood, at: Point) -> Point:
    """Steps would take for ever to reach an infinite jump, so one that heads there is tried there."""
    heading = (at.observed < _SATURATED * model.baseline.counts) & (at.observed > at.expected)
    for jump in np.flatnonzero(model.baseline.may_be_endless & heading).tolist():
        if (trial := _with_jump(model, at, jump, ENDLESS)).objective > at.objective - 1e-8:
            at = trial
    return at


def _with_finite_jumps(model: MarginalLikelihood, at: Point) -> Point:
    """A jump sent to infinity early on comes back if some finite size now does better."""
    baseline, best = model.baseline, at
    endless = at.state[model.jumps] >= ENDLESS
    for jump in np.flatnonzero(endless & ~baseline.must_be_endless()).tolist() if endless.any() else ():
        least = at.predictors.relative_hazard[baseline.event_rows[baseline.own_jump == jump]].min()
        for log_size in np.arange(-1.0, 4.5) - np.log(least):
            if (trial := _with_jump(model, best, jump, log_size)).objective > best.objective + 1e-6:
                best = trial
    return best
