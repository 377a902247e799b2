"""The choice of model and estimator, and the one entry to the solvers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fmcure_core.checks import require_choice, require_number
from fmcure_core.numerics.arrays import Floats, keep_freed_memory
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.marginal import solve as marginal
from fmcure_core.numerics.marginal.chain import ChainIntegral
from fmcure_core.numerics.marginal.constant import ConstantIntegral
from fmcure_core.numerics.marginal.integrator import Integrator, NoIntegral
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood
from fmcure_core.numerics.paper import reml
from fmcure_core.numerics.paper.ar1 import AR1Frailty
from fmcure_core.numerics.paper.blup import BlupEquations
from fmcure_core.numerics.paper.frailty import ConstantFrailty, Frailty, NoFrailty
from fmcure_core.numerics.problem import Controls, Problem, Solution
from fmcure_core.numerics.tails import TAILS

#: Each as the paper's estimators see it, and as the marginal likelihood does.
FRAILTIES: dict[str, tuple[Callable[[Problem], Frailty], Integrator]] = {
    "constant": (ConstantFrailty, ConstantIntegral()),
    "ar1": (AR1Frailty, ChainIntegral()),
    "none": (NoFrailty, NoIntegral()),
}
ESTIMATORS = {"reml": "REML", "ml": "ML", "marginal": "Marginal"}
TIES = ("auto", "exact", "breslow")
MOST_BINS = 2000
INTERCEPT_PRIOR_SD = 10.0


@dataclass(frozen=True)
class Model:
    frailty: str = "constant"
    estimator: str = "reml"
    tail: str = "exponential"
    prior_sd: float | None = None
    controls: Controls = field(default_factory=Controls)
    #: Breslow's by default, as fits pickled by the first release have no such field.
    ties: str = "breslow"

    def __post_init__(self) -> None:
        require_choice("frailty", self.frailty, FRAILTIES)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("tail", self.tail, TAILS)
        require_choice("ties", self.ties, TIES)
        if self.prior_sd is not None:
            require_number("prior_sd", self.prior_sd, 1e-3, 1e3)
        require_number("bins", self.controls.bins, 1, MOST_BINS, whole=True)
        require_number("tolerance", self.controls.tolerance, 1e-12, 1e-2)
        require_number("max_iterations", self.controls.max_iterations, 1, 1_000_000, whole=True)
        if self.ties == "exact" and not self.is_marginal:
            raise ValueError(
                "ties='exact' needs estimator='marginal'. REML and ML are the paper's, with Breslow's."
            )

    @property
    def is_marginal(self) -> bool:
        return self.estimator == "marginal"

    def for_data(self, has_ties: bool) -> "Model":
        """Settles ties="auto" once, so that the copies in a bootstrap resample cannot change it."""
        if self.ties != "auto":
            return self
        return replace(self, ties="exact" if has_ties and self.is_marginal else "breslow")

    def prior_precision(self, n_incidence: int) -> Floats:
        if self.prior_sd is None:
            return np.zeros(n_incidence)
        return np.where(np.arange(n_incidence) == 0, INTERCEPT_PRIOR_SD, self.prior_sd) ** -2.0

    def structure(self, problem: Problem) -> Frailty:
        return FRAILTIES[self.frailty][0](problem)

    def likelihood(self, problem: Problem) -> MarginalLikelihood:
        return MarginalLikelihood(problem, FRAILTIES[self.frailty][1], self.ties == "exact")

    def solve(self, problem: Problem) -> Solution:
        """Raises ValueError if the arithmetic breaks down."""
        keep_freed_memory()
        problem = (basis := Basis(problem)).problem
        try:
            # The marginal climber tries wild steps, and turns down those that are not finite.
            with np.errstate(all="ignore" if self.is_marginal else "raise", under="ignore"):
                if self.is_marginal:
                    solution = marginal.solve(self.likelihood(problem), self.controls)
                else:
                    equations = BlupEquations(problem, self.structure(problem), self.estimator == "reml")
                    solution = reml.solve(equations, self.controls)
            if not np.isfinite(solution.covariance).all():
                raise FloatingPointError("the standard errors overflowed")
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"The data does not identify this model, and the fit broke down ({error}). "
                "Use fewer terms, and look for extreme values among the covariates."
            ) from error
        return basis.out_of(solution)

    def refit_baseline(self, problem: Problem, fitted: Solution, coefficients: Floats) -> Solution:
        """The baseline and the frailties that go with other coefficients, the variances held."""
        if self.is_marginal:
            model, held = self.likelihood(problem), replace(fitted, coefficients=coefficients)
            with np.errstate(all="ignore"):
                state, free = marginal.state_of(model, held), np.zeros(model.size, dtype=bool)
                model, summit, *_ = marginal.maximise(model, state, free, self.controls)
                frailties = marginal.frailties(model, summit.point)
            return replace(held, hazard_jumps=model.hazard_jumps(summit.point.state), frailties=frailties)
        equations = BlupEquations(problem, self.structure(problem), restricted=True, held=True)
        start = equations.start()
        start[equations.coefficients] = coefficients
        start[equations.variances] = fitted.variances
        start[equations.frailties] = fitted.frailties
        return reml.solve(equations, self.controls, start)
