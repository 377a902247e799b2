"""An unpenalized fit."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fmcure_core.api.result import Result, warn_of
from fmcure_core.arguments import require_seed
from fmcure_core.data.gaps import Gaps
from fmcure_core.diagnostics.runner import checked
from fmcure_core.inference.analysis import Analysis, Estimates, unpenalized
from fmcure_core.inference.cure_fraction import CureFraction
from fmcure_core.inference.delta_method import DeltaMethod
from fmcure_core.inference.intervals import Intervals
from fmcure_core.inference.procedures import Averaging, Keep, read_grouping
from fmcure_core.numerics.model import Model

if TYPE_CHECKING:
    from fmcure_core.api.averaged import Averaged
    from fmcure_core.api.selection import Selection


class Fit(Result):
    """An unpenalized fit of a frailty mixture cure model, as `fit` returns it.

    Print it for a summary. `coefficients` has the effects, `theta` the frailty's variance, `cure_fraction`
    the share that is cured, and `notes` the caveats. Check `converged` before using any of them. From here,
    `select` and `average` choose among the terms, the `predict_` methods apply the model to new rows, `test`
    and `test_hazards` test it, and `save` writes it to a file. A fit never changes: each returns a new
    object.

    Example:
        >>> fit.converged, round(fit.cure_fraction, 2)
        (True, 0.27)
    """

    _for_intervals = "the marginal estimator, or bootstrap()"

    @property
    def log_likelihood(self) -> float | None:
        """The marginal estimator's, without the prior. Others have none."""
        value = self._analysis.likelihood.log_likelihood
        return None if np.isnan(value) else value

    @cached_property
    def _delta_method(self) -> DeltaMethod:
        return DeltaMethod.of(self._analysis)

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, for a marginal fit.

        A baseline's jumps are not counted, so `compare` says which fits can be compared. Under sampling
        weights it is None, as it would change with their scale.
        """
        return self._criterion(2.0)

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, as `aic`. The sample size is the number of subjects."""
        return self._criterion(np.log(self.n_subjects))

    def _criterion(self, price: float) -> float | None:
        value = self.log_likelihood
        if value is None or not self._analysis.problem.record.counts_copies:
            return None
        return float(price * self._analysis.likelihood.n_parameters - 2.0 * value)

    @cached_property
    def _cure_profile(self) -> CureFraction | None:
        return CureFraction(self._inner) if self._analysis.has_cure_profile else None

    def cure_profile(self) -> pd.DataFrame:
        """Profiles the likelihood over the mean cure fraction, from which its interval comes.

        Returns:
            A row for each cure_fraction, with the log_likelihood below its top.

        Example:
            >>> list(fit.cure_profile())
            ['cure_fraction', 'log_likelihood']
        """
        return cure_profile_of(self).curve()

    def _intervals(self) -> Intervals:
        self._require_converged("give intervals or tests for")
        if self._inner.resamples is None and self._analysis.model.is_marginal:
            return self._delta_method
        return super()._intervals()

    def select(
        self,
        penalty: str,
        keep: Keep = None,
        whole_terms: bool = False,
        criterion: str = "bic",
        kappa: object = None,
    ) -> "Selection":
        """Selects terms as the paper does, by a penalty on the quadratic approximation to this fit.

        Args:
            penalty: "alasso", "scad", "mcp" or "lasso".
            keep: Terms that always stay, in every submodel that has them; or a dict of them by submodel.
            whole_terms: Keep or drop a factor or a spline as one.
            criterion: "bic" or "aic", which chooses each submodel's kappa.
            kappa: One value, or one for each submodel, in place of the criterion's choice.

        Returns:
            The selection, in which dropped terms are exactly zero.

        Example:
            >>> fit.select("scad", keep="number").coefficients.query("selected")["term"].tolist()
            ['Intercept', 'number', 'number']
        """
        from fmcure_core.api.selection import select_from

        selection = select_from(self, penalty, keep, whole_terms, criterion, kappa)
        warn_of(selection, self._quick_notes)
        return selection

    def average(self, keep: Keep = None, whole_terms: bool = True, seed: int = 0) -> "Averaged":
        """Averages over the models that leave some terms out, each by its posterior probability.

        Args:
            keep: Terms that always stay, in every submodel that has them; or a dict of them by submodel.
            whole_terms: Keep or drop a factor or a spline as one.
            seed: It matters only if the models are too many to list, and are sampled.

        Returns:
            The average, whose coefficients have each term's chance of `inclusion`.

        Example:
            >>> fit.average(keep="treatment").coefficients["inclusion"].iloc[1].item()
            1.0
        """
        from fmcure_core.api.averaged import Averaged

        self._require_converged("average")
        self._analysis.require_enough_clusters("Averaging")
        require_seed(seed)
        analysis = self._analysis
        procedure = Averaging(read_grouping(analysis.gaps, keep, whole_terms), seed)
        posterior = procedure.posterior(analysis.problem, analysis.scaling, analysis.solution)
        result = Averaged(Estimates(analysis, posterior.mean, posterior.covariance, procedure, posterior))
        warn_of(result, self._quick_notes)
        return result


def cure_profile_of(fit: object) -> CureFraction:
    if not isinstance(fit, Fit) or fit._cure_profile is None:
        raise ValueError(
            "The cure fraction's profile needs an unpenalized marginal fit with cure, which has converged."
        )
    return fit._cure_profile


def fit_of(analysis: Analysis) -> Fit:
    return Fit(Estimates(analysis, analysis.solution.coefficients, analysis.solution.covariance))


def fit_gaps(gaps: Gaps, model: Model) -> Fit:
    """Returns the unpenalized fit. It warns of nothing."""
    return fit_of(checked(Analysis(gaps, model, *unpenalized(gaps.sample, model))))
