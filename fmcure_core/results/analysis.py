"""The data, the model and its solution: what every result stands on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Sample, Scaling, prepare
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.marginal.profile import FrailtyInference, Interval
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Likelihood, Problem, Solution
from fmcure_core.results import diagnostics
from fmcure_core.results.cautions import of_the_data


@dataclass(frozen=True, eq=False)
class Analysis:
    gaps: Gaps
    model: Model
    problem: Problem
    scaling: Scaling
    #: Unpenalized, except after direct selection.
    solution: Solution
    cautions: tuple[str, ...]

    @cached_property
    def terms(self) -> list[tuple[str, str]]:
        return self.gaps.sample.terms

    @cached_property
    def variance_and_rho(self) -> tuple[float, float | None]:
        variances = self.solution.variances
        total = float(variances.sum())
        if self.model.frailty != "ar1":
            return total, None
        return total, float(variances[0] - variances[1]) / total if total > 0 else 0.0

    @property
    def likelihood(self) -> Likelihood:
        return self.solution.likelihood or Likelihood(np.nan)

    @property
    def converged(self) -> bool:
        return self.solution.status in ("converged", "boundary")

    @property
    def message(self) -> str:
        return diagnostics.explain(self.solution, self.problem, self.model, self.terms)

    # The rest costs further climbs, so it is worked out only when asked for.

    def _infer(self, what: str, *arguments: Any) -> Any:
        if not self.converged or self.solution.likelihood is None or self.model.frailty == "none":
            return None
        basis = Basis(self.problem)
        with np.errstate(all="ignore"):
            inference = FrailtyInference(
                self.model.likelihood(basis.problem), basis.into(self.solution), self.model.controls
            )
            return getattr(inference, what)(*arguments)

    @cached_property
    def theta_statistic(self) -> float | None:
        pickled = self.likelihood.theta_statistic
        return self._infer("statistic") if pickled is None else pickled

    @cached_property
    def theta_interval(self) -> Interval | None:
        return self.likelihood.theta_interval or self._infer("theta_interval", lambda: self.theta_statistic)

    @cached_property
    def rho_interval(self) -> Interval | None:
        return self._infer("rho_interval") if self.model.frailty == "ar1" else None


def unpenalized(sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
    problem, scaling = prepare(sample, model)
    return problem, scaling, model.solve(problem)


def analysed(gaps: Gaps, model: Model) -> Analysis:
    problem, scaling, solution = unpenalized(gaps.sample, model)
    cautions = [*gaps.dropped, *gaps.doubts, *of_the_data(gaps, problem, model)]
    cautions += diagnostics.barely_identified(solution, problem, model, gaps.sample.terms)
    cautions += diagnostics.of_the_likelihood(solution)
    cautions += [diagnostics.after_selection(gaps.selected_from)] * bool(gaps.selected_from)
    return Analysis(gaps, model, problem, scaling, solution, tuple(cautions))
