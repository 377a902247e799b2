"""Maximum marginal likelihood with observed-information standard errors."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.marginal import louis
from fmcure_core.numerics.marginal.ascent import Newton, Summit, climb
from fmcure_core.numerics.marginal.quadrature import MarginalLikelihood, Nodes, Posterior
from fmcure_core.numerics.paper import reml
from fmcure_core.numerics.paper.blup import BlupEquations
from fmcure_core.numerics.paper.frailty import ConstantFrailty, NoFrailty
from fmcure_core.numerics.paper.information import Bins, inverse_root, ridged_inverse_root
from fmcure_core.numerics.problem import Controls, Likelihood, Problem, Solution

_NODE_COUNTS = (9, 15, 25, 41, 67, 109, 175)
# A rule is fine enough when the next one would move no parameter, and the log-likelihood
# (per thousand subjects), by more.
_PARAMETER_ERROR = 2e-4
_LIKELIHOOD_ERROR = 5e-3
_ROUGH = 1e-2
_MOST_TAIL_UPDATES = 50
_NORMAL_QUANTILE = float(ndtri(0.975))
# With sigma this many standard errors from zero, its log-likelihood is close to a parabola.
_WELL_DETERMINED = 6.0


def solve(problem: Problem, with_frailty: bool, controls: Controls) -> Solution:
    free = np.r_[np.ones(problem.n_coefficients, dtype=bool), with_frailty]
    model, best = _maximise(problem, *_start(problem, with_frailty), free, controls)
    if not with_frailty:
        return _solution(model, best, controls, with_frailty=False)

    coefficients_only = np.r_[free[:-1], False]
    null = _climb_with_enough_nodes(model, *_start(problem, False), coefficients_only, controls)
    gain = best.posterior.objective - null.posterior.objective
    # sigma = 0 is always stationary, so the boundary is judged by the likelihood it reaches.
    if gain < 1e-7 and null.status != "max_iterations":
        status = "boundary" if null.status == "converged" else null.status
        best, gain = replace(null, status=status, iterations=best.iterations), 0.0
    solution = _solution(model, best, controls, with_frailty=True)
    if solution.status not in ("converged", "boundary") or solution.likelihood is None:
        return solution

    sigma, theta_se = np.sqrt(solution.variances[0]), solution.likelihood.theta_se
    sigma_se = theta_se / (2.0 * sigma) if theta_se else None
    if sigma_se is not None and sigma > _WELL_DETERMINED * sigma_se:
        ends = sigma - _NORMAL_QUANTILE * sigma_se, sigma + _NORMAL_QUANTILE * sigma_se
    else:
        profile = _Profile(model, best.posterior, coefficients_only, controls)
        ends = profile.lower_end(2.0 * gain), profile.upper_end(min(sigma_se or 0.3, 0.5))
    interval = float(ends[0] ** 2), float(ends[1] ** 2)
    likelihood = replace(solution.likelihood, theta_interval=interval, theta_statistic=max(2.0 * gain, 0.0))
    return replace(solution, likelihood=likelihood)


def refit_baseline(problem: Problem, fitted: Solution, coefficients: Floats, controls: Controls) -> Solution:
    """The baseline and the frailties that go with other coefficients, theta held."""
    sigma = float(np.sqrt(fitted.variances.sum()))
    state = np.r_[coefficients, sigma, np.log(fitted.hazard_jumps)]
    held = np.zeros(problem.n_coefficients + 1, dtype=bool)
    model, summit = _maximise(problem, state, np.zeros(problem.n_subjects), held, controls)
    at = summit.posterior
    return replace(fitted, coefficients=coefficients, hazard_jumps=at.jumps, frailties=_frailties(model, at))


def _start(problem: Problem, with_frailty: bool) -> tuple[Floats, Floats]:
    """A state and the subjects' z from a few REML steps, which are cheap and land close."""
    frailty = ConstantFrailty(problem) if with_frailty else NoFrailty(problem)
    rough = reml.solve(BlupEquations(problem, frailty, restricted=True), Controls(bins=4, max_iterations=4))
    sigma = np.sqrt(max(1.15 * rough.variances[0], 0.1)) if with_frailty else 0.0
    centre = rough.frailties / sigma if with_frailty else np.zeros(problem.n_subjects)
    return np.r_[rough.coefficients, sigma, np.log(rough.hazard_jumps)], centre


def _maximise(
    problem: Problem, state: Floats, centre: Floats, free: Bools, controls: Controls
) -> tuple[MarginalLikelihood, Summit]:
    """Climbs until the tail agrees with the baseline it extends. Only the Weibull tail needs a second go."""
    stretch, iterations = problem.tail_stretch(np.exp(state[len(free) :])), 0
    for _ in range(_MOST_TAIL_UPDATES):
        model = MarginalLikelihood(problem, stretch)
        summit = _climb_with_enough_nodes(model, state, centre, free, controls)
        at, iterations = summit.posterior, iterations + summit.iterations
        state, centre, stretch = at.state, at.nodes.centre, problem.tail_stretch(at.jumps)
        if summit.status != "converged" or np.allclose(stretch, model.tail_stretch, rtol=1e-5):
            return model, replace(summit, iterations=iterations)
    return model, replace(summit, status="max_iterations", iterations=iterations)


def _climb_with_enough_nodes(
    model: MarginalLikelihood, state: Floats, centre: Floats, free: Bools, controls: Controls
) -> Summit:
    """Climbs roughly with few nodes, adds nodes until they stop mattering, then climbs to the top."""
    if state[model.sigma] == 0 and not free[model.sigma]:
        origin = Nodes.around(np.zeros(len(centre)), np.ones(len(centre)), 1)
        return climb(model, model.posterior(state, origin), free, controls)
    at = model.posterior(state, model.adapt(state, centre, _NODE_COUNTS[0]))
    rough = climb(model, at, free, replace(controls, tolerance=max(_ROUGH, controls.tolerance)))
    if rough.status == "separation":
        return rough
    state = rough.posterior.state
    nodes = model.adapt(state, rough.posterior.nodes.centre, _NODE_COUNTS[0])
    at = model.posterior(state, nodes)
    newton = Newton(model, at, controls.bins, free)
    for count in _NODE_COUNTS[1:]:
        finer = model.posterior(state, Nodes.around(nodes.centre, nodes.scale, count))
        shift = np.abs(newton.step(finer) - newton.step(at))[: len(free)].max()
        allowed = _LIKELIHOOD_ERROR * max(1.0, len(centre) / 1000)
        if accurate := shift < _PARAMETER_ERROR and abs(finer.objective - at.objective) < allowed:
            break
        at = finer
    summit = climb(model, at, free, controls)
    if summit.status == "converged" and not accurate:
        summit = replace(summit, status="max_iterations")
    return replace(summit, iterations=rough.iterations + summit.iterations)


def _frailties(model: MarginalLikelihood, at: Posterior) -> Floats:
    return at.state[model.sigma] * (at.weights * at.nodes.z).sum(axis=0)


def _solution(model: MarginalLikelihood, summit: Summit, controls: Controls, with_frailty: bool) -> Solution:
    at, status = summit.posterior, summit.status
    sigma = at.state[model.sigma]
    parts = louis.information(model, at, Bins(model.problem, at.jumps, controls.bins))
    estimated = np.arange(len(parts.complete))
    if sigma == 0:
        estimated = np.delete(estimated, model.sigma)
    block = np.ix_(estimated, estimated)
    root = inverse_root((parts.complete - parts.missing)[block])
    if root is None:
        root = ridged_inverse_root(parts.complete[block])
        status = "indefinite" if status in ("converged", "boundary") else status
    theta_se = float(2.0 * abs(sigma) * np.linalg.norm(root[model.sigma])) if sigma else None
    return Solution(
        coefficients=at.state[: model.sigma].copy(),
        covariance=root[: model.sigma] @ root[: model.sigma].T,
        variances=np.array([sigma**2] if with_frailty else []),
        frailties=_frailties(model, at),
        hazard_jumps=at.jumps,
        status=status,
        iterations=summit.iterations,
        runaway=summit.runaway,
        likelihood=Likelihood(at.log_likelihood, theta_se),
    )


class _Profile:
    """The 95% profile-likelihood interval for sigma."""

    _FURTHEST = 10.0

    def __init__(self, model: MarginalLikelihood, top: Posterior, free: Bools, controls: Controls) -> None:
        self._model, self._top, self._free = model, top, free
        self._controls = replace(controls, tolerance=1e-3, max_iterations=100)
        self._sigma = abs(top.state[model.sigma])

    def lower_end(self, statistic: float) -> float:
        if statistic <= _NORMAL_QUANTILE**2:
            return 0.0
        return self._end(self._sigma * (1.0 - _NORMAL_QUANTILE / np.sqrt(statistic)), beyond=0.0)

    def upper_end(self, sigma_se: float) -> float:
        """Infinite when the likelihood has not fallen far enough by theta = 100."""
        return self._end(self._sigma + _NORMAL_QUANTILE * sigma_se, beyond=np.inf)

    def _end(self, sigma: float, beyond: float) -> float:
        """Newton's method on the root of the deviance, kept inside a bracket."""
        model, at, within = self._model, self._top, self._sigma
        for _ in range(30):
            state = at.state.copy()
            state[model.sigma] = sigma
            count = max(len(self._top.nodes.z), _NODE_COUNTS[2 if sigma > 1 else 1])
            nodes = model.adapt(state, at.nodes.centre, count)
            at = climb(model, model.posterior(state, nodes), self._free, self._controls).posterior
            root = np.sqrt(2.0 * max(self._top.objective - at.objective, 1e-12))
            within, beyond = (sigma, beyond) if root < _NORMAL_QUANTILE else (within, sigma)
            if within >= self._FURTHEST:
                return np.inf
            sigma -= (_NORMAL_QUANTILE - root) * root / (at.score[model.sigma] or 1e-300)
            limit = min(beyond, 2.0 * within + 0.5)
            if not min(within, limit) <= sigma <= max(within, limit):
                sigma = (within + limit) / 2.0
            elif abs(root - _NORMAL_QUANTILE) < 0.02:
                break
        return sigma
