"""The choice of model and estimator, and the one entry to the solvers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fmcure_core.checks import require_choice, require_number
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.marginal import solve as marginal
from fmcure_core.numerics.paper import reml
from fmcure_core.numerics.paper.ar1 import AR1Frailty
from fmcure_core.numerics.paper.blup import BlupEquations
from fmcure_core.numerics.paper.frailty import ConstantFrailty, Frailty, NoFrailty
from fmcure_core.numerics.problem import Controls, Problem, Solution
from fmcure_core.numerics.tails import TAILS

FRAILTIES: dict[str, Callable[[Problem], Frailty]] = {
    "constant": ConstantFrailty,
    "ar1": AR1Frailty,
    "none": NoFrailty,
}
ESTIMATORS = {"reml": "REML", "ml": "ML", "marginal": "Marginal"}
MOST_BINS = 2000
_INTERCEPT_PRIOR_SD = 10.0


@dataclass(frozen=True)
class Model:
    frailty: str = "constant"
    estimator: str = "reml"
    tail: str = "exponential"
    prior_sd: float | None = None
    controls: Controls = field(default_factory=Controls)

    def __post_init__(self) -> None:
        require_choice("frailty", self.frailty, FRAILTIES)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("tail", self.tail, TAILS)
        if self.prior_sd is not None:
            require_number("prior_sd", self.prior_sd, 1e-3, 1e3)
        require_number("bins", self.controls.bins, 1, MOST_BINS, whole=True)
        require_number("tolerance", self.controls.tolerance, 1e-12, 1e-2)
        require_number("max_iterations", self.controls.max_iterations, 1, 1_000_000, whole=True)
        if self.estimator == "marginal" and self.frailty == "ar1":
            raise ValueError(
                "frailty='ar1' cannot be fitted by the marginal estimator, which integrates over one "
                "frailty per subject. Use REML or ML, or a constant frailty."
            )

    def prior_precision(self, n_incidence: int) -> Floats:
        if self.prior_sd is None:
            return np.zeros(n_incidence)
        return np.where(np.arange(n_incidence) == 0, _INTERCEPT_PRIOR_SD, self.prior_sd) ** -2.0

    def structure(self, problem: Problem) -> Frailty:
        return FRAILTIES[self.frailty](problem)

    def solve(self, problem: Problem) -> Solution:
        if self.estimator == "marginal":
            return marginal.solve(problem, self.frailty != "none", self.controls)
        equations = BlupEquations(problem, self.structure(problem), restricted=self.estimator == "reml")
        return reml.solve(equations, self.controls)

    def refit_baseline(self, problem: Problem, fitted: Solution, coefficients: Floats) -> Solution:
        """The baseline and the frailties that go with other coefficients, the variances held."""
        if self.estimator == "marginal":
            return marginal.refit_baseline(problem, fitted, coefficients, self.controls)
        equations = BlupEquations(problem, self.structure(problem), restricted=True, held=True)
        start = equations.start()
        start[equations.coefficients] = coefficients
        start[equations.variances] = fitted.variances
        start[equations.frailties] = fitted.frailties
        return reml.solve(equations, self.controls, start)
