"""Maximises the marginal likelihood by Newton's method, with Anderson's acceleration.

Plain EM crawls when subjects have many gaps, as nearly all the information on their covariates is then
"missing". So steps use the observed information wherever it is positive definite.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fmcure_core.numerics.anderson import Anderson
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.frailties.constant import FURTHEST_SIGMA
from fmcure_core.numerics.inverse import Arrow, inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.problem import Controls, Status
from fmcure_core.numerics.separation import SeparationCheck

_LONGEST_STEP = 1.5
_STALE_AFTER = 0.2
_REFRESH_EVERY = 12
_BINS_FOR_STEPS = 16


class Shrinkage(Protocol):
    """A penalty on the parameters before the baseline's."""

    def value(self, parameters: Floats) -> float: ...

    def step(self, parameters: Floats, plain: Floats, covariance: Floats) -> Floats:
        """The penalized Newton step, given the plain one and `Newton.covariance`. Both cover the bins."""


class _NoShrinkage:
    def value(self, parameters: Floats) -> float:
        return 0.0

    def step(self, parameters: Floats, plain: Floats, covariance: Floats) -> Floats:
        return plain


PLAIN = _NoShrinkage()


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended."""

    model: MarginalLikelihood
    point: Point
    status: Status
    iterations: int
    runaway: Ints
    #: The last second derivatives, which a search from nearby can start with.
    newton: "Newton"
    #: Whether a larger quadrature rule agreed.
    accurate: bool = True

    @property
    def converged(self) -> bool:
        return self.status == "converged"


class Newton:
    """Steps from the second derivatives at one point. The baseline and the `free` parameters move."""

    def __init__(self, model: MarginalLikelihood, at: Point, bins: int, free: Bools) -> None:
        self._model, self.state = model, at.state
        # Kept no longer than needed, since it holds the point's arrays.
        self._information: Information | None = Information(
            model, at, min(bins, _BINS_FOR_STEPS), exact=False
        )
        information, self._groups = self._information, self._information.groups
        arrow = Arrow(information.blocks(free))
        inverse = arrow.inverse(observed := arrow.parts(information.observed))
        if inverse is None:
            complete = arrow.parts(information.complete)
            for part in complete:
                # A parameter of z's distribution has no complete information. It takes that of the first.
                empty = np.flatnonzero(part.diagonal() == 0)
                part[empty, empty] = next(each[0, 0] for each in complete if each.size)
            # Away from a maximum, leave out just enough of the missing information: with none it is EM.
            for share in (0.001, 0.01, 0.04, 0.1, 0.25, 0.5, 1.0):
                damped = [own + share * (known - own) for own, known in zip(observed, complete, strict=True)]
                if inverse := arrow.inverse(damped, inverse_root if share < 1 else ridged_inverse_root):
                    break
        assert inverse is not None
        self._inverse = inverse
        #: Of every parameter and group, with the parameters before the baseline's.
        self.covariance = inverse.root @ inverse.root[: model.size].T

    def runaway(self, check: SeparationCheck) -> Ints:
        """The complete information decides. It is worked out only if the observed one looks suspect."""
        information, self._information, own = self._information, None, self._model.coefficients
        if information is None or not len(check.judge(self.covariance[own, own], self.state[own])):
            return np.empty(0, dtype=np.intp)
        return check.runaway(information.complete[own.start :, own.start :], self.state[own])

    def step(self, at: Point, shrinkage: Shrinkage = PLAIN) -> Floats:
        size = self._model.size
        plain = self._inverse.times(np.concatenate([at.score, self._groups.score(at)]))
        change = shrinkage.step(at.state[:size], plain, self.covariance)
        return np.concatenate([change[:size], self._groups.step(at, change[size:])])

    def shortened_by_stratum(self, step: Floats) -> Floats | None:
        """Returns a long step in which a few strata, with little to go by, do not hold back the rest.

        It is None if no stratum would.
        """
        size, lengths = self._model.size, np.abs(step)
        if lengths.max() <= _LONGEST_STEP:
            return None
        stratum = self._groups.stratum[self._groups.of_parameter]
        longest = np.zeros(stratum.max() + 1)
        np.maximum.at(longest, stratum, lengths[size:])
        usual = lengths[:size].max(initial=max(_LONGEST_STEP, np.sort(longest)[len(longest) // 2]))
        if usual >= longest.max():
            return None
        return step * _LONGEST_STEP / np.maximum(np.r_[np.zeros(size), longest[stratum]], usual)


def maximise(
    model: MarginalLikelihood,
    at: Point,
    free: Bools,
    controls: Controls,
    shrinkage: Shrinkage = PLAIN,
    newton: Newton | None = None,
) -> Optimum:
    def penalized_objective(point: Point) -> float:
        return point.objective - shrinkage.value(point.state[: model.size])

    weights = np.ones(len(at.state))
    weights[: model.size] = np.sqrt(len(weights))
    anderson, adapted_at, age = Anderson(weights), at.state, 0
    may_run_away = (free[model.coefficients] & (model.prior_precision == 0)).any()
    separation = SeparationCheck(model.odds_design, model.hazard_design) if may_run_away else None
    runaway = np.empty(0, dtype=np.intp)

    for iteration in range(1, controls.max_iterations + 1):
        if _outgrows_nodes(model, at, at.state - adapted_at):
            at, adapted_at = _moved(model, at, at.state, adapt=True), at.state
            anderson.map_changed()
        age += 1
        if newton is None or age > _REFRESH_EVERY or np.abs(at.state - newton.state).max() > _STALE_AFTER:
            at = model.baseline.sent_to_limits(model, at)
            newton, age = Newton(model, at, controls.bins, free), 0
            anderson.forget()
            if separation and len(runaway := newton.runaway(separation)):
                return Optimum(model, at, "separation", iteration, runaway, newton)

        step = newton.step(at, shrinkage)
        if np.abs(step).max() < controls.tolerance:
            if (finite := model.baseline.back_from_limits(model, at)) is at:
                return Optimum(model, at, "converged", iteration, runaway, newton)
            at = finite
            continue
        anderson.observe(at.state, step)
        floor = penalized_objective(at) - 1e-12 * (abs(at.objective) + len(at.odds_score))
        for attempt, move in enumerate(_moves(step, anderson.accelerate(step), newton)):
            adapt = _outgrows_nodes(model, at, move)
            candidate = _moved(model, at, at.state + move, adapt)
            if penalized_objective(candidate) > floor:
                break
            if attempt == 0:
                anderson.forget()
                age = _REFRESH_EVERY
        if not np.isfinite(candidate.objective):
            break
        at = candidate
        if has_run_away(model, at):
            break
        if adapt:
            adapted_at = at.state
    assert newton is not None
    return Optimum(model, at, "max_iterations", iteration, runaway, newton)


def has_run_away(model: MarginalLikelihood, at: Point) -> bool:
    """Returns whether sigma, or a free loading times sigma, is beyond any that data could support."""
    loaded = at.state[model.frailty.own.stop : model.of_frailty.stop]
    return bool(np.abs(loaded).max(initial=abs(model.frailty.sigma(at.state))) > FURTHEST_SIGMA)


def _moves(step: Floats, faster: Floats | None, newton: Newton) -> Iterator[Floats]:
    """The accelerated step, then the plain one, then ever shorter ones."""
    if (shortened := newton.shortened_by_stratum(step)) is not None:
        yield shortened
    for move in [step] if faster is None else [faster, step]:
        move = move * (_LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP))
        yield move
    for halvings in range(1, 30):
        yield move / 2.0**halvings


def _outgrows_nodes(model: MarginalLikelihood, at: Point, move: Floats) -> bool:
    """Whether a move may shift some posterior by a good part of its width."""
    width = min(rule.width for rule in at.rules)
    return width < np.inf and bool(
        np.abs(move).max() > 0.3 * width * max(abs(model.frailty.sigma(at.state)), 0.3)
    )


def _moved(model: MarginalLikelihood, at: Point, state: Floats, adapt: bool) -> Point:
    return model.adapted(state, at.count, at.rules, closely=False) if adapt else model.at(state, at.rules)
