"""Drives the BLUP equations to their fixed point: the paper's REML and ML estimators."""

import numpy as np

from fmcure_core.numerics.anderson import Anderson
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.paper.blup import BlupEquations, Scores
from fmcure_core.numerics.paper.information import Bins
from fmcure_core.numerics.problem import Controls, Solution, Status
from fmcure_core.numerics.separation import SeparationCheck

# Distances in the state, whose entries are all on the scale of a linear predictor.
_STALE_AFTER = 0.3
_REBIN_AFTER = 0.5
_ACCELERATE_BELOW = 1.0
# Reusing second derivatives pays on easy problems only, and those are done by this iteration.
_REUSE_UNTIL = 40


class _Stepper:
    """Plain steps, with second derivatives that are refreshed only when they have aged enough to matter."""

    def __init__(self, equations: BlupEquations, controls: Controls, anderson: Anderson) -> None:
        self._equations, self._controls, self._anderson = equations, controls, anderson
        self._separation = SeparationCheck(*equations.problem.designs.values())
        self._binned_at: Floats | None = None
        self._refreshed_at: Floats | None = None
        self.reuse = True
        self.runaway = np.empty(0, dtype=np.intp)

    def step(self, state: Floats, scores: Scores) -> tuple[Floats, bool]:
        """The step, and whether its size can be compared with that of the step before."""
        equations, stale = self._equations, None
        drift = np.inf if self._refreshed_at is None else equations.distance(state, self._refreshed_at)
        if self.reuse and drift < _STALE_AFTER:
            stale = equations.step(state, scores, self.curvature)
            self._anderson.observe(state, stale)
            # Convergence is only ever declared on fresh derivatives.
            if np.abs(stale).max() > max(self._controls.tolerance, 3e-3 * drift):
                return stale, True
            self._anderson.map_changed()

        self._refresh(state, scores)
        step = equations.step(state, scores, self.curvature)
        if stale is not None and np.abs(step - stale).max() > 0.03 * drift:
            self.reuse = False
            self._anderson.forget()
        self._anderson.observe(state, step)
        return step, stale is None

    def _refresh(self, state: Floats, scores: Scores) -> None:
        equations = self._equations
        if self._binned_at is None or np.abs(state - self._binned_at).max() > _REBIN_AFTER:
            self._bins, self._binned_at = Bins(equations.problem, scores.jumps, self._controls.bins), state
        self.curvature, self._refreshed_at = equations.curvature(scores, self._bins), state
        self.runaway = self._separation.runaway(
            self.curvature.complete_information, state[equations.coefficients]
        )


class _Safeguard:
    """Chooses the next state. The equations are no gradient, so the size of the step is the only merit."""

    def __init__(self, equations: BlupEquations) -> None:
        self._make_feasible = equations.make_feasible
        self._weights = equations.norm_weights()
        self.anderson = Anderson(self._weights)
        self._last = np.zeros(equations.size)
        self._last_norm: float = np.inf
        self._fallback: Floats | None = None
        self._damping = 1.0
        self._reach = 1.0

    def advance(self, state: Floats, step: Floats, comparable: bool) -> Floats:
        weighted = step * self._weights
        norm = float(np.sqrt(weighted @ weighted))
        fallback, self._fallback = self._fallback, None
        if fallback is not None and comparable and not norm < 2.0 * self._last_norm:
            self.anderson.forget()
            self._reach = max(self._reach / 2.0, 0.1)
            return fallback

        if fallback is None:
            swinging = weighted @ self._last < -0.5 * norm * self._last_norm and norm > 0.5 * self._last_norm
            self._damping = max(self._damping / 2.0, 0.05) if swinging else min(self._damping * 1.2, 1.0)
        self._last, self._last_norm = weighted, norm
        plain = self._make_feasible(state + self._damping * step)

        if np.abs(step).max() >= _ACCELERATE_BELOW:
            self.anderson.forget()
        faster = self.anderson.accelerate(step)
        if faster is None:
            return plain
        extra = faster - step
        # Extrapolating against the step heads for a fixed point that repels, or back from a runaway.
        if (faster * self._weights) @ weighted < 0:
            extra = -extra
        length = np.abs(extra).max()
        if length > self._reach:
            extra *= self._reach / length
            self._reach = min(self._reach * 1.5, 4.0)
        self._fallback = plain
        return self._make_feasible(state + step + extra)


def solve(equations: BlupEquations, controls: Controls, start: Floats | None = None) -> Solution:
    state = equations.start() if start is None else start
    safeguard = _Safeguard(equations)
    stepper = _Stepper(equations, controls, safeguard.anderson)
    status: Status = "max_iterations"

    for iteration in range(1, controls.max_iterations + 1):
        scores = equations.scores(state)
        stepper.reuse &= iteration < _REUSE_UNTIL
        step, comparable = stepper.step(state, scores)
        if len(stepper.runaway):
            status = "separation"
            break
        if np.abs(step).max() < controls.tolerance:
            state, status = equations.make_feasible(state + step), "converged"
            break
        if iteration < controls.max_iterations:
            state = safeguard.advance(state, step, comparable)

    variances = state[equations.variances]
    variances = np.where(variances < controls.tolerance, 0.0, variances)
    if status == "converged" and not variances.all():
        status = "boundary"
    coefficients = equations.coefficients
    return Solution(
        coefficients=state[coefficients].copy(),
        covariance=stepper.curvature.inverse[coefficients, coefficients].copy(),
        variances=variances,
        frailties=state[equations.frailties].copy(),
        baseline=scores.jumps,
        status=status,
        iterations=iteration,
        runaway=stepper.runaway,
    )
