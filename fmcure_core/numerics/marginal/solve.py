"""Maximum marginal likelihood: where to start, how many nodes to use, and which boundary was reached."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.marginal.baseline import ENDLESS
from fmcure_core.numerics.marginal.climber import PLAIN, Shrinkage, Summit, climb
from fmcure_core.numerics.marginal.integrator import NoIntegral, Rule
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.spread import Spread, spread_at
from fmcure_core.numerics.marginal.start import about_the_plateau, beside_extremes, near_start, plateau, start
from fmcure_core.numerics.problem import Controls, Likelihood, Solution

# A rule is fine enough when the next one would move no parameter, and the log-likelihood
# (per thousand subjects), by more.
_PARAMETER_ERROR = 2e-4
_LIKELIHOOD_ERROR = 5e-3
_ROUGH = 1e-2
_FAR = 0.1
FURTHEST_SIGMA = 10.0
# A difference in the cure fraction.
_UNLIKE = 0.05
# With fewer gaps than this, short cuts at the start save no time.
_FEW_GAPS = 1000
_MOST_TAIL_UPDATES = 50
# With sigma this many standard errors from zero, the model without a frailty cannot be the better one.
_CLEAR_OF_ZERO = 4.0
# At sigma = 0 rho has no meaning, and the way up may lie at another.
_OTHER_ANGLES = (-1.1, 0.0, 1.3)


class Top(NamedTuple):
    #: With the tails of the summit.
    model: MarginalLikelihood
    summit: Summit
    accurate: bool = True
    #: How much lower another maximum is, whose cure fraction is not like this one's.
    rival: float = np.inf


def state_of(model: MarginalLikelihood, solution: Solution) -> Floats:
    own = model.integrator.parameters(solution.variances)
    return np.concatenate([own, solution.coefficients, np.minimum(np.log(solution.hazard_jumps), ENDLESS)])


def resume(model: MarginalLikelihood, solution: Solution) -> tuple[MarginalLikelihood, Point]:
    """The likelihood at a solution found earlier."""
    state = state_of(model, solution)
    model = model.with_tails_of(state)
    return model, model.adapted(state, (solution.likelihood or Likelihood(0.0)).nodes)


def without_frailty(model: MarginalLikelihood) -> MarginalLikelihood:
    return model.with_integrator(NoIntegral())


def solve(model: MarginalLikelihood, controls: Controls, begin: Floats | None = None) -> Solution:
    top = highest(model, controls, begin)
    spread = spread_at(top.model, top.summit.point, controls.bins)
    is_clear = top.summit.status == "converged" and spread.definite
    is_clear = is_clear and top.summit.point.state[0] ** 2 > _CLEAR_OF_ZERO**2 * spread.covariance[0, 0]
    if model.own.stop and not is_clear and (other := _against_no_frailty(top, controls)) is not top:
        top, spread = other, spread_at(other.model, other.summit.point, controls.bins)
    return solution_at(top, spread)


def highest(model: MarginalLikelihood, controls: Controls, begin: Floats | None = None) -> Top:
    """Extreme values give several maxima: they hold a slope at zero, or their gaps' cure explains them.

    So does a long plateau, which is of the cured at one and of the slow at another.
    """
    free, briefly = np.ones(model.size, dtype=bool), _looser(controls, controls.tolerance, 100)
    first = near_start if model.own.stop and _is_large(model) else start
    tops = [maximise(model, first(model) if begin is None else begin, free, controls)]
    begins = list(about_the_plateau(model, tops[0].summit.point))
    if begin is None and (tame := model.without_extremes()) is not model:
        guide = maximise(tame, first(tame), free, _looser(controls, _ROUGH, 100)).summit.point.state
        begins += beside_extremes(model, tame, guide)
    top = tops[0]
    for other in (maximise(model, each, free, briefly) for each in begins):
        tops.append(other)
        if other.summit.status == "converged" and _gain(other, top) > _LIKELIHOOD_ERROR:
            top = other
    unlike = (each for each in tops if abs(_cured(each) - _cured(top)) > _UNLIKE)
    falls = (_gain(top, each) for each in unlike if each.summit.status == "converged")
    return top._replace(rival=min(falls, default=np.inf)) if begins else top


def _gain(top: Top, over: Top) -> float:
    return top.summit.point.objective - over.summit.point.objective


def _cured(top: Top) -> float:
    odds, weight = top.summit.point.predictors.terms.odds, np.maximum(top.model.layout.weight, 0.0)
    return 0.0 if odds is None else float(np.average(1.0 / (1.0 + odds), weights=weight))


def _against_no_frailty(top: Top, controls: Controls) -> Top:
    """sigma = 0 is always stationary, so that boundary is judged by the likelihood that it reaches."""
    model, free = top.model, np.ones(top.model.size, dtype=bool)
    plain = without_frailty(model)
    plain, null, _, rival = highest(plain, controls)
    if abs(top.summit.point.state[0]) < 1e-4 and top.summit.point.objective > null.point.objective + 1e-7:
        # The first climb has found a better model without a frailty.
        null = maximise(
            plain, top.summit.point.state[model.own.stop :], free[model.own.stop :], controls
        ).summit

    def gains(other: Top) -> bool:
        return other.summit.point.objective > null.point.objective + 1e-7

    if gains(top) or null.status == "max_iterations":
        return top
    for angle in _OTHER_ANGLES if model.own.stop > 1 else ():
        other = maximise(model, np.r_[0.5, angle, null.point.state], free, controls)
        if gains(other) and other.summit.status == "converged":
            return other
    state = np.r_[np.zeros(model.own.stop), null.point.state]
    model = model.with_tails_of(state)
    at = model.adapted(state, model.integrator.counts[0])
    return Top(model, replace(null, point=at, iterations=top.summit.iterations), rival=rival)


def maximise(
    model: MarginalLikelihood, state: Floats, free: Bools, controls: Controls, shrinkage: Shrinkage = PLAIN
) -> Top:
    """Climbs until the tails agree with the baseline they extend. Only the Weibull tail needs a second go."""
    model, rules, iterations = model.with_tails_of(state), None, 0
    for _ in range(_MOST_TAIL_UPDATES):
        summit, accurate = _climb_with_enough_nodes(model, state, rules, free, controls, shrinkage)
        state, rules, iterations = summit.point.state, summit.point.rules, iterations + summit.iterations
        climbed, model = model, model.with_tails_of(state)
        if summit.status != "converged" or model is climbed:
            return Top(climbed, replace(summit, iterations=iterations), accurate)
    return Top(climbed, replace(summit, status="max_iterations", iterations=iterations))


def _climb_with_enough_nodes(
    model: MarginalLikelihood,
    state: Floats,
    near: list[Rule] | None,
    free: Bools,
    controls: Controls,
    shrinkage: Shrinkage,
) -> tuple[Summit, bool]:
    """Climbs roughly with few nodes, adds nodes until they stop mattering, then climbs to the top."""
    integrator, fewest = model.integrator, model.integrator.counts[0]

    def climbed(count: int, controls: Controls) -> Summit:
        return climb(model, model.adapted(state, count, near, closely=False), free, controls, shrinkage)

    if len(integrator.counts) == 1:
        return climbed(fewest, controls), True
    summit = None
    if integrator.scout and _is_large(model):
        summit = climbed(integrator.scout, _looser(controls, 2 * _ROUGH, 12))
    if summit is None or summit.status != "converged":
        summit = climbed(fewest, _looser(controls, _ROUGH, 100))
    if summit.status == "max_iterations" and abs(summit.point.state[0]) > FURTHEST_SIGMA:
        # Few nodes can lure sigma away. If more find no top either, no rule will, and trying takes minutes.
        summit = climbed(integrator.counts[2], _looser(controls, _ROUGH, 100))
        if summit.status == "max_iterations":
            return summit, False
    if summit.status == "separation":
        return summit, True
    iterations = summit.iterations
    # A rule that was too coarse may have led far astray, to where another number of nodes was needed.
    for _ in range(3):
        at, accurate = _with_enough_nodes(model, summit)
        # Where no rule is fine enough, a climb is of use only if it soon leads elsewhere.
        allowed = controls if accurate else _looser(controls, controls.tolerance, 50)
        summit = climb(model, at, free, allowed, shrinkage, summit.newton)
        iterations += summit.iterations
        if summit.status != "converged" or np.abs(summit.point.state - at.state)[: model.size].max() < _FAR:
            break
    if summit.status == "converged" and not accurate:
        summit = replace(summit, status="max_iterations")
    return replace(summit, iterations=iterations), accurate


def _is_large(model: MarginalLikelihood) -> bool:
    return len(model.layout.gap) > _FEW_GAPS


def _looser(controls: Controls, tolerance: float, iterations: int) -> Controls:
    return replace(
        controls,
        tolerance=max(tolerance, controls.tolerance),
        max_iterations=min(iterations, controls.max_iterations),
    )


def _with_enough_nodes(model: MarginalLikelihood, near: Summit) -> tuple[Point, bool]:
    (fewest, *counts), state, newton = model.integrator.counts, near.point.state, near.newton
    at = model.adapted(state, fewest, near.point.rules)
    allowed = (
        _LIKELIHOOD_ERROR * max(1.0, model.problem.n_subjects / 1000) * np.abs(model.layout.weight).mean()
    )
    for count in counts:
        finer = model.resized(at, count)
        shift = np.abs(newton.step(finer) - newton.step(at))[: model.size].max()
        if shift < _PARAMETER_ERROR and abs(finer.objective - at.objective) < allowed:
            return at, True
        at = finer
    return at, False


def solution_at(top: Top, spread: Spread) -> Solution:
    model, at, status = top.model, top.summit.point, top.summit.status
    variances = model.integrator.variances(at.state[model.own])
    # The last steps towards a boundary leave only rounding behind.
    variances = np.where(variances < 1e-9 * max(variances.sum(), 0.1), 0.0, variances)
    if status == "converged":
        status = "indefinite" if not spread.definite else "converged" if variances.all() else "boundary"
    errors = _frailty_errors(at.state[model.own], spread.covariance[model.own, model.own], variances)
    return Solution(
        coefficients=at.state[model.coefficients].copy(),
        covariance=spread.covariance[model.coefficients, model.coefficients].copy(),
        variances=variances,
        frailties=frailties(model, at),
        hazard_jumps=model.hazard_jumps(at.state),
        status=status,
        iterations=top.summit.iterations,
        runaway=top.summit.runaway,
        likelihood=Likelihood(
            at.log_likelihood * (model.problem.record.weight_unit or 1.0),
            errors[0],
            None,
            None,
            errors[1],
            at.count,
            top.accurate,
            spread.has_enough_bins,
            top.rival,
            plateau(model, at)[1],
        ),
    )


def frailties(model: MarginalLikelihood, at: Point) -> Floats:
    """For each subject; under AR(1) for each gap, subject by subject."""
    unit = model.problem.sequence if model.own.stop > 1 else model.problem.subject
    values = np.empty(unit.max() + 1)
    values[unit] = model.frailties(at)
    return values


def innovation_sd(parameters: Floats, covariance: Floats) -> tuple[float, float]:
    """The root of theta, and its standard error by the delta method."""
    sigma, angle = np.r_[parameters, 0.0][:2]
    slope = np.array([np.cos(angle), -sigma * np.sin(angle)])[: len(parameters)]
    return float(abs(sigma * np.cos(angle))), float(np.sqrt(slope @ covariance @ slope))


def _frailty_errors(
    parameters: Floats, covariance: Floats, variances: Floats
) -> tuple[float | None, float | None]:
    """Of theta and of rho. An estimate on a boundary has none."""
    if not len(parameters) or not variances.all():
        return None, None
    root, error = innovation_sd(parameters, covariance)
    of_rho = float(abs(np.cos(parameters[1])) * np.sqrt(covariance[1, 1])) if len(parameters) > 1 else None
    return 2.0 * root * error, of_rho
