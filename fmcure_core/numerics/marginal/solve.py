"""Maximum marginal likelihood: where to start, how many nodes to use, and which boundary was reached."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.frailties.constant import FURTHEST_SIGMA
from fmcure_core.numerics.marginal.covariance import Covariance, covariance_at
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.optimizer import PLAIN, Optimum, Shrinkage, has_run_away, maximise
from fmcure_core.numerics.marginal.quadrature import Rule
from fmcure_core.numerics.marginal.start import (
    near_start,
    plateau,
    start,
    starts_for_a_plateau,
    starts_for_extremes,
)
from fmcure_core.numerics.problem import Controls, Likelihood, Solution

# A rule is fine enough when the next one would move no parameter, and the log-likelihood
# (per thousand subjects), by more.
_PARAMETER_ERROR = 2e-4
_LIKELIHOOD_ERROR = 5e-3
_ROUGH = 1e-2
#: They stand for infinity at the boundary where nobody is cured.
LOG_ODDS_OF_NO_CURE, UNKNOWN_VARIANCE = 30.0, 1e8
# After a parameter has moved this far, the number of nodes is chosen again.
_FAR = 0.1
#: A mean chance of cure below this is zero for every purpose.
NOBODY_CURED = 1e-3
# Short cuts at the start need more gaps than this, or more event times. Small data with heavy ties can have
# several maxima, and they may lead to a lower one.
_FEW_GAPS, _FEW_TIMES = 1000, 250
# Up to this sigma, even the smallest rule leads towards the maximum.
_MODEST_SIGMA = 2.0
_MOST_TAIL_UPDATES = 50
# With sigma this many standard errors from zero, the model without a frailty cannot be the better one.
_CLEAR_OF_ZERO = 4.0


def solve_marginal(model: MarginalLikelihood, controls: Controls, begin: Floats | None = None) -> Solution:
    best = highest_maximum(model, controls, begin)
    if not best.converged and (without := _with_nobody_cured(best, controls)) is not None:
        return without
    covariance, sigma = covariance_at(best.model, best.point, controls.bins), model.frailty.sigma_place
    is_clear = best.converged and covariance.is_definite
    is_clear = is_clear and best.point.state[sigma] ** 2 > _CLEAR_OF_ZERO**2 * covariance.matrix[sigma, sigma]
    if (
        model.frailty.is_present
        and not is_clear
        and (other := _against_no_frailty(best, controls)) is not best
    ):
        best, covariance = other, covariance_at(other.model, other.point, controls.bins)
    return solution_at(best, covariance)


def highest_maximum(model: MarginalLikelihood, controls: Controls, begin: Floats | None = None) -> Optimum:
    """Returns the highest maximum over several starts.

    An extreme covariate value can hold its slope at zero, or be explained by its gap's cure. Those on a long
    plateau can be cured or slow. Each reading is a maximum of its own.
    """
    first = near_start if model.frailty.is_present and _is_large(model) else start
    best = maximise_accurately(model, first(model) if begin is None else begin, controls)
    starts = list(starts_for_a_plateau(model, best.point))
    if begin is None and (pulled_in := model.without_extremes()) is not model:
        guide = maximise_accurately(pulled_in, first(pulled_in), controls.loosened(_ROUGH, 100))
        starts += starts_for_extremes(model, pulled_in, guide.point.state)
    for state in starts:
        other = maximise_accurately(model, state, controls.loosened(0.0, 100))
        if other.converged and _gain(other, best) > _LIKELIHOOD_ERROR:
            best = other
    return best


def _gain(optimum: Optimum, over: Optimum) -> float:
    return optimum.point.objective - over.point.objective


def _cured(optimum: Optimum) -> float:
    odds, weight = (
        optimum.point.predictors.terms.odds,
        optimum.model.layout.own_weight * optimum.model.layout.curable,
    )
    return 0.0 if odds is None else float(np.average(1.0 / (1.0 + odds), weights=weight))


def _with_nobody_cured(optimum: Optimum, controls: Controls) -> Solution | None:
    """Returns the fit without cure, as a boundary of the model with cure.

    Only a smooth baseline has that limit.
    """
    model = optimum.model
    is_possible = (
        model.problem.has_cure and model.baseline.n_counted and "incidence" not in model.frailty.loadings.free
    )
    if not is_possible or _cured(optimum) > NOBODY_CURED:
        return None
    odds = model.of_odds.stop - model.of_odds.start
    problem = model.problem.with_columns(np.arange(odds, model.problem.n_coefficients))
    found = solve_marginal(type(model)(problem, model.frailty, model.layout, model.baseline), controls)
    if not found.converged or found.likelihood is None:
        return None
    covariance = block_diag(np.eye(odds) * UNKNOWN_VARIANCE, found.covariance)
    return replace(
        found,
        coefficients=np.r_[LOG_ODDS_OF_NO_CURE, np.zeros(odds - 1), found.coefficients],
        covariance=covariance,
        status="boundary",
        likelihood=replace(found.likelihood, n_parameters=found.likelihood.n_parameters + odds),
    )


def _against_no_frailty(best: Optimum, controls: Controls) -> Optimum:
    """Returns the better of this maximum and that at sigma = 0, which is always a stationary point."""
    model, rest = best.model, best.point.state[best.model.of_frailty.stop :]
    null = highest_maximum(model.without_frailty(), controls)
    if abs(model.frailty.sigma(best.point.state)) < 1e-4 and _gain(best, null) > 1e-7:
        # The first search has found a better model without a frailty.
        null = maximise_accurately(null.model, rest, controls)
    if _gain(best, null) > 1e-7 or null.status == "max_iterations":
        return best
    for parameters in model.frailty.starts_off_zero():
        other = maximise_accurately(
            model, np.r_[model.frailty.with_free_loadings(parameters), null.point.state], controls
        )
        if other.converged and _gain(other, null) > 1e-7:
            return other
    state = np.r_[np.zeros(model.of_frailty.stop), null.point.state]
    model = model.with_tails_of(state)
    at = model.adapted(state, model.frailty.node_counts[0])
    return replace(null, model=model, point=at, iterations=best.iterations)


def maximise_accurately(
    model: MarginalLikelihood,
    state: Floats,
    controls: Controls,
    free: Bools | None = None,
    shrinkage: Shrinkage = PLAIN,
) -> Optimum:
    """Maximises with enough nodes, until the tails agree with the baseline that they extend."""
    free = np.ones(model.size, dtype=bool) if free is None else free
    model, rules, iterations = model.with_tails_of(state), None, 0
    for _ in range(_MOST_TAIL_UPDATES):
        found = _maximise_with_enough_nodes(model, state, rules, free, controls, shrinkage)
        state, rules, iterations = found.point.state, found.point.rules, iterations + found.iterations
        model = model.with_tails_of(state)
        if not found.converged or model is found.model:
            return replace(found, iterations=iterations)
    return replace(found, status="max_iterations", iterations=iterations, accurate=True)


def _maximise_with_enough_nodes(
    model: MarginalLikelihood,
    state: Floats,
    near: list[Rule] | None,
    free: Bools,
    controls: Controls,
    shrinkage: Shrinkage,
) -> Optimum:
    """Maximises roughly with few nodes, adds nodes until they stop mattering, then maximises closely."""
    frailty, counts = model.frailty, model.frailty.node_counts

    def with_nodes(count: int, controls: Controls) -> Optimum:
        return maximise(model, model.adapted(state, count, near, closely=False), free, controls, shrinkage)

    if len(counts) == 1:
        return with_nodes(counts[0], controls)
    found = None
    if frailty.first_node_count and _is_large(model):
        found = with_nodes(frailty.first_node_count, controls.loosened(2 * _ROUGH, 12))
        if (
            found.status == "max_iterations"
            and np.abs(found.point.state[model.of_frailty]).max() < _MODEST_SIGMA
        ):
            state, near = found.point.state, found.point.rules
    if found is None or not found.converged:
        found = with_nodes(counts[0], controls.loosened(_ROUGH, 100))
    if found.status == "max_iterations" and abs(frailty.sigma(found.point.state)) > FURTHEST_SIGMA:
        # Too few nodes can let sigma run away. If more find no maximum, no rule will, and trying takes
        # minutes.
        found = with_nodes(counts[2], controls.loosened(_ROUGH, 100))
        if found.status == "max_iterations":
            return replace(found, accurate=False)
    if found.status == "separation" or has_run_away(model, found.point):
        return found
    iterations = found.iterations
    # A rule that was too coarse may have led far astray, to where another number of nodes was needed.
    for _ in range(3):
        at, accurate = _with_enough_nodes(found)
        # Where no rule is fine enough, a search is of use only if it soon leads elsewhere.
        allowed = controls if accurate else controls.loosened(0.0, 50)
        found = maximise(model, at, free, allowed, shrinkage, found.newton)
        iterations += found.iterations
        if not found.converged or np.abs(found.point.state - at.state)[: model.size].max() < _FAR:
            break
    status = "max_iterations" if found.converged and not accurate else found.status
    return replace(found, status=status, iterations=iterations, accurate=accurate)


def _is_large(model: MarginalLikelihood) -> bool:
    times = sum(len(own.times) for own in model.problem.strata)
    return len(model.layout.gap) > _FEW_GAPS or times > _FEW_TIMES


def _with_enough_nodes(near: Optimum) -> tuple[Point, bool]:
    """Returns the point under the first rule that the next agrees with, and whether there is one."""
    model, newton, (fewest, *counts) = near.model, near.newton, near.model.frailty.node_counts
    at = model.adapted(near.point.state, fewest, near.point.rules)
    allowed = (
        _LIKELIHOOD_ERROR * max(1.0, model.problem.n_subjects / 1000) * np.abs(model.layout.weight).mean()
    )
    step = newton.step(at)
    for count in counts:
        finer = model.resized(at, count)
        shift = np.abs(step - (step := newton.step(finer)))[: model.size].max()
        if shift < _PARAMETER_ERROR and abs(finer.objective - at.objective) < allowed:
            return at, True
        at = finer
    return at, False


def solution_at(optimum: Optimum, covariance: Covariance) -> Solution:
    model, at, status, own = optimum.model, optimum.point, optimum.status, optimum.model.frailty.own
    variances = model.frailty.variances_of(at.state[own])
    # The last steps towards a boundary leave only rounding behind.
    variances = np.where(variances < 1e-9 * max(variances.sum(), 0.1), 0.0, variances)
    theta_se = rho_se = None
    if variances.all():
        theta_se, rho_se = model.frailty.errors(at.state[own], covariance.matrix[own, own])
    if optimum.converged and not covariance.is_definite:
        status = "indefinite"
    elif optimum.converged and not variances.all():
        status = "boundary"
    loadings, slopes = model.frailty.free_loadings(at.state[model.of_frailty] * variances.any())
    of_frailty = covariance.matrix[model.of_frailty, model.of_frailty]
    likelihood = Likelihood(
        at.log_likelihood * (model.problem.record.weight_unit or 1.0),
        theta_se,
        rho_se,
        nodes=at.count,
        accurate=optimum.accurate,
        has_enough_bins=covariance.has_enough_bins,
        loading_errors=tuple(np.sqrt((slopes @ of_frailty * slopes).sum(axis=1)).tolist())
        if variances.any()
        else (),
        n_parameters=model.size + model.baseline.n_counted,
        slow=plateau(model, at)[1],
    )
    return Solution(
        coefficients=at.state[model.coefficients].copy(),
        covariance=covariance.matrix[model.coefficients, model.coefficients].copy(),
        variances=variances,
        frailties=model.frailties(at),
        baseline=model.baseline.stored(at.state[model.size :]),
        status=status,
        iterations=optimum.iterations,
        runaway=optimum.runaway,
        likelihood=likelihood,
        loadings=tuple(loadings.tolist()),
    )
