"""The two results that users hold: an unpenalized fit, and a selection from it."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fmcure_core.checks import require_choice
from fmcure_core.numerics.problem import Solution
from fmcure_core.output.summary import summarise
from fmcure_core.results.bootstrap import resample
from fmcure_core.results.diagnostics import ConvergenceWarning
from fmcure_core.results.estimate import Estimate
from fmcure_core.selection.penalties import PENALTIES, Penalty
from fmcure_core.selection.search import Choice, search


class Kappa(NamedTuple):
    """On covariates of unit variance. It is 0 for a submodel with nothing to select."""

    incidence: float
    latency: float


@dataclass(frozen=True, eq=False, repr=False)
class _Result(Estimate):
    def _penalty(self) -> Penalty | None:
        return None

    def summary(self) -> str:
        return summarise(self)

    def __repr__(self) -> str:
        return self.summary()

    def bootstrap(self, resamples: int = 200, seed: int = 0) -> Self:
        """The same estimates with standard errors from refitting, and reselecting, on resampled subjects."""
        self._require_converged("bootstrap")
        analysis = self._analysis
        drawn = resample(analysis.gaps.sample, analysis.model, self._penalty(), resamples, seed)
        if drawn.failures:
            message = f"The standard errors may be too small: they come from {drawn.describe()}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return replace(self, _resamples=drawn)

    def _require_converged(self, action: str) -> None:
        if not self.converged:
            raise ValueError(f"Cannot {action} a fit that did not converge. {self.message}")


@dataclass(frozen=True, eq=False, repr=False)
class Selection(_Result):
    """A penalized fit. Dropped terms are exactly zero, and theta is that of the unpenalized fit."""

    penalty: str
    _choice: Choice

    def _penalty(self) -> Penalty:
        return PENALTIES[self.penalty]

    def summary(self) -> str:
        return summarise(self, self._penalty().label, self.kappa)

    @property
    def kappa(self) -> Kappa:
        choice = self._choice
        return Kappa(
            *(float(path.kappas[row]) for path, row in zip(choice.paths, choice.chosen, strict=True))
        )

    @property
    def path(self) -> pd.DataFrame:
        """Each slope at each kappa, with the BIC when the other submodel stays at its choice."""
        choice, terms, scale = self._choice, self._analysis.terms, self._analysis.scaling.scale
        profiles = choice.bic[:, choice.chosen[1]], choice.bic[choice.chosen[0]]
        rows = []
        for submodel, path, profile in zip(Kappa._fields, choice.paths, profiles, strict=True):
            own = [index for index, term in enumerate(terms) if term[0] == submodel]
            for kappa, bic, values in zip(path.kappas, profile, path.coefficients, strict=True):
                rows += [
                    (submodel, kappa, bic, terms[index][1], value / scale[index], value)
                    for index, value in zip(own, values, strict=True)
                    if terms[index] != ("incidence", "Intercept")
                ]
        return pd.DataFrame(rows, columns=["submodel", "kappa", "bic", "term", "estimate", "standardised"])

    @cached_property
    def _fitted(self) -> Solution:
        analysis = self._analysis
        return analysis.model.refit_baseline(analysis.problem, analysis.solution, self._estimate)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Result):
    """An unpenalized fit."""

    @property
    def log_likelihood(self) -> float | None:
        """The marginal estimator's, with Breslow's jumps and without the prior. Others have none."""
        value = self._likelihood.log_likelihood
        return None if np.isnan(value) else value

    def select(self, penalty: str) -> Selection:
        """Selects terms by "alasso" or "scad", with both kappas chosen by BIC."""
        require_choice("penalty", penalty, PENALTIES)
        self._require_converged("select terms from")
        n_incidence = self._analysis.problem.n_incidence
        choice = search(PENALTIES[penalty], self._estimate, self._covariance, n_incidence, self.n_gaps)
        return Selection(self._analysis, choice.coefficients, choice.covariance, None, penalty, choice)
