"""The choice of model and estimator, and the one entry to the solvers."""

from dataclasses import dataclass, field, replace

import numpy as np

from fmcure_core.arguments import require_choice, require_number, setting
from fmcure_core.numerics.arrays import Floats, keep_freed_memory
from fmcure_core.numerics.baselines.base import Baseline, Curve
from fmcure_core.numerics.baselines.jumps import JumpBaseline
from fmcure_core.numerics.baselines.spline import SplineBaseline
from fmcure_core.numerics.baselines.spline_curve import SplineCurve
from fmcure_core.numerics.baselines.step_curve import StepCurve
from fmcure_core.numerics.baselines.tails import TAILS
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.deaths import with_lives
from fmcure_core.numerics.frailties.ar1 import AR1Frailty
from fmcure_core.numerics.frailties.base import NO_FRAILTY, FrailtyModel, Loadings
from fmcure_core.numerics.frailties.constant import ConstantFrailty
from fmcure_core.numerics.frailties.gamma import GammaFrailty
from fmcure_core.numerics.marginal.cure_profile import solve_with_profile
from fmcure_core.numerics.marginal.layout import Layout
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood
from fmcure_core.numerics.marginal.solve import maximise_accurately, solve_marginal
from fmcure_core.numerics.paper import reml
from fmcure_core.numerics.paper.blup import BlupEquations
from fmcure_core.numerics.problem import Controls, Problem, Solution
from fmcure_core.numerics.submodels import Blocks

FRAILTIES = {each.name: each for each in (ConstantFrailty(), AR1Frailty(), NO_FRAILTY)}
ESTIMATORS = {"reml": "REML", "ml": "ML", "marginal": "Marginal"}
TIES = ("auto", "exact", "breslow")
BASELINES = ("jumps", "weibull", "spline")
STARTS = ("usual", "profile")
MOST_BINS = 2000
INTERCEPT_PRIOR_SD = 10.0


def frailty_of(kind: str, distribution: str, loadings: Loadings) -> FrailtyModel:
    model = GammaFrailty() if distribution == "gamma" else FRAILTIES[kind]
    return replace(model, loadings=loadings) if model.is_present else model


@dataclass(frozen=True)
class Model:
    frailty: str = "constant"
    estimator: str = "reml"
    tail: str = "exponential"
    prior_sd: float | None = None
    controls: Controls = field(default_factory=Controls)

    ties: str = "breslow"
    #: Of a smooth baseline, between its first and its last. None is the baseline with jumps.
    knots: int | None = None
    distribution: str = "normal"
    loadings: Loadings = NO_FRAILTY.loadings
    starts: str = "usual"

    def __post_init__(self) -> None:
        require_choice("frailty", self.frailty, FRAILTIES)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("tail", self.tail, TAILS)
        require_choice("ties", self.ties, TIES)
        require_choice("starts", self.starts, STARTS)
        if self.prior_sd is not None:
            require_number("prior_sd", self.prior_sd, 1e-3, 1e3)
        require_number("bins", self.controls.bins, 1, MOST_BINS, whole=True)
        require_number("tolerance", self.controls.tolerance, 1e-12, 1e-2)
        require_number("max_iterations", self.controls.max_iterations, 1, 1_000_000, whole=True)
        require_choice("distribution", self.distribution, ("normal", "gamma"))
        if self.distribution == "gamma" and self.frailty != "constant":
            raise ValueError(f"A gamma distribution needs the constant frailty, and not {self.frailty!r}.")
        if self.is_smooth and self.tail != Model.tail:
            raise ValueError(
                f"A smooth baseline goes on past the last event by itself. Leave out {setting('tail')}."
            )
        beyond_the_paper = {
            "A smooth baseline": self.is_smooth,
            "A gamma frailty": self.distribution != "normal",
            "incidence_loading": self.loadings.incidence != 1 or "incidence" in self.loadings.free,
            setting("starts", "profile"): self.starts == "profile",
        }
        for what, applies in beyond_the_paper.items():
            if applies:
                self.require_marginal(what)
        if self.ties == "exact" and not self.is_marginal:
            raise ValueError(
                f"{setting('ties', 'exact')} needs {setting('estimator', 'marginal')}. REML and ML are the "
                "paper's, with Breslow's."
            )

    @property
    def is_marginal(self) -> bool:
        return self.estimator == "marginal"

    @property
    def is_smooth(self) -> bool:
        return self.knots is not None

    @property
    def baseline(self) -> str:
        return "jumps" if self.knots is None else "spline" if self.knots else "weibull"

    def require_marginal(self, what: str) -> None:
        if not self.is_marginal:
            raise ValueError(
                f"{what} needs {setting('estimator', 'marginal')}. REML and ML are the paper's, "
                "which has none."
            )

    def for_data(self, has_ties: bool) -> "Model":
        """Settles ties="auto" once, so that the copies in a bootstrap resample cannot change it."""
        if self.ties != "auto":
            return self
        return replace(self, ties="exact" if has_ties and self.is_marginal else "breslow")

    @property
    def frailty_model(self) -> FrailtyModel:
        return frailty_of(self.frailty, self.distribution, self.loadings)

    def prior_precision(self, blocks: Blocks) -> Floats:
        precision = np.zeros(len(blocks.number))
        if self.prior_sd is not None:
            precision[blocks["incidence"]] = self.prior_sd**-2.0
            precision[blocks.is_intercept] = INTERCEPT_PRIOR_SD**-2.0
        return precision

    def likelihood(self, problem: Problem) -> MarginalLikelihood:
        problem, exact = with_lives(problem), self.ties == "exact"
        layout = Layout(problem, with_entry_terms=problem.has_cure or self.frailty_model.is_present)
        baseline: Baseline = (
            JumpBaseline(problem, layout, exact)
            if self.knots is None
            else SplineBaseline(problem, layout, exact, self.knots)
        )
        return MarginalLikelihood(problem, self.frailty_model, layout, baseline)

    def curves(self, problem: Problem, solution: Solution) -> tuple[Curve, ...]:
        """Returns each stratum's, and then that of death."""
        if self.knots is None:
            return StepCurve.of_strata(with_lives(problem), solution.baseline)
        return SplineCurve.of_strata(with_lives(problem), self.knots, solution.baseline)

    def as_marginal(self, has_ties: bool) -> "Model":
        """Returns the same model under the marginal estimator, with the likelihood that suits the ties."""
        return replace(self, estimator="marginal", ties="auto").for_data(has_ties)

    def solve(self, problem: Problem) -> Solution:
        """Raises ValueError if the arithmetic breaks down."""
        keep_freed_memory()
        problem = (basis := Basis(problem)).problem
        try:
            # The marginal optimizer tries large steps, and turns down those that are not finite.
            with np.errstate(all="ignore" if self.is_marginal else "raise", under="ignore"):
                if self.is_marginal:
                    solver = solve_with_profile if self.starts == "profile" else solve_marginal
                    solution = solver(self.likelihood(problem), self.controls)
                else:
                    equations = BlupEquations(
                        problem, self.frailty_model.structure(problem), self.estimator == "reml"
                    )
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
                free = np.zeros(model.size, dtype=bool)
                found = maximise_accurately(model, model.state_of(held), self.controls, free)
                frailties = found.model.frailties(found.point)
            baseline = found.model.baseline.stored(found.point.state[model.size :])
            return replace(held, baseline=baseline, frailties=frailties)
        equations = BlupEquations(problem, self.frailty_model.structure(problem), restricted=True, held=True)
        start = equations.start()
        start[equations.coefficients] = coefficients
        start[equations.variances] = fitted.variances
        start[equations.frailties] = fitted.frailties
        return reml.solve(equations, self.controls, start)
