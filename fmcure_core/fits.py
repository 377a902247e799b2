"""The results that users hold: a fit, a selection of its terms, and an average over its models."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fmcure_core.checks import require_choice, require_number
from fmcure_core.data.columns import DataWarning
from fmcure_core.numerics.arrays import Floats
from fmcure_core.output.summary import summarise
from fmcure_core.results import checking, hazards, saving, subjects
from fmcure_core.results.analysis import Analysis, analysed, unpenalized
from fmcure_core.results.bootstrap import Procedure, resample
from fmcure_core.results.cautions import uncentred
from fmcure_core.results.choosing import Averaging, Keep, Penalizing, Searching, read_grouping, read_kappa
from fmcure_core.results.diagnostics import (
    ConvergenceWarning,
    after_selection,
    approximation_broke_down,
    left_unadjusted,
)
from fmcure_core.results.estimate import Estimate, inside
from fmcure_core.results.intervals import Intervals
from fmcure_core.results.simulation import Simulator, Truth
from fmcure_core.results.uncertainty import Uncertainty, from_information
from fmcure_core.selection.averaging import Average
from fmcure_core.selection.direct.choose import DirectChoice
from fmcure_core.selection.direct.space import PRIOR_SD
from fmcure_core.selection.penalties import PENALTIES
from fmcure_core.selection.search import CRITERIA, Choice, Rules, search

_INFLATED = 1.25


class Kappa(NamedTuple):
    """On covariates of unit variance. It is 0 for a submodel with nothing to select."""

    incidence: float
    latency: float


@dataclass(frozen=True, eq=False, repr=False)
class _Result(Estimate):
    def _procedure(self) -> Procedure:
        return unpenalized

    def summary(self) -> str:
        return summarise(self)

    def __repr__(self) -> str:
        return self.summary()

    def bootstrap(
        self, resamples: int = 200, seed: int = 0, n_jobs: int = 1, progress: bool | None = None
    ) -> Self:
        """The same estimates with standard errors from refitting, and reselecting, on resampled subjects.

        `n_jobs` changes no result; -1 is every core. By default there is a progress bar only at a terminal.
        """
        self._require_converged("bootstrap")
        analysis = self._analysis
        data = analysis.gaps.sample, analysis.problem, analysis.model
        drawn = resample(*data, self._procedure(), self._predictor, resamples, seed, n_jobs, progress)
        if drawn.failures:
            message = f"The standard errors may be too small: they come from {drawn.describe()}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        result = replace(self, _resamples=drawn)
        for caution in result._of_the_resamples:
            warnings.warn(caution, DataWarning, stacklevel=2)
        return result

    def test(self, term: str) -> pd.DataFrame:
        """Wald's test that all of a term's columns are zero: in each submodel that has it, and in both."""
        return checking.joint_test(self._analysis, self._estimate, self._uncertainty(), term)

    @property
    def residuals(self) -> pd.DataFrame:
        """subject, gap and martingale: a row per gap, indexed as its first row in the fitted table."""
        gaps, values = self._analysis.gaps, checking.martingale_residuals(self._analysis, self._fitted)
        index = gaps.positions if gaps.table is None else gaps.table.index[gaps.positions]
        table = subjects.gap_labels(self._analysis).assign(martingale=values).set_axis(index)
        return table.iloc[np.argsort(gaps.positions)]

    def test_hazards(self) -> pd.DataFrame:
        """For each latency term, and for all: a score test that its effect does not drift with time."""
        return hazards.hazards_test(hazards.marginal_analysis(self))

    def simulate(self, seed: int | np.random.Generator = 0, subjects: int | None = None) -> pd.DataFrame:
        """New outcomes from the fit: for the same subjects, or for so many `subjects` drawn from them."""
        self._require_converged("simulate from")
        if not isinstance(seed, np.random.Generator):
            require_number("seed", seed, 0, 2**63 - 1, whole=True)
        return Simulator(self._analysis.gaps).draw(self._truth, np.random.default_rng(seed), subjects)

    @cached_property
    def _truth(self) -> Truth:
        return Truth.of(inside(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes what `load` needs to predict, as JSON. It holds no patient's row."""
        self._require_converged("save")
        facts = {name: getattr(self, name) for name in saving.FACTS}
        private = (*self._analysis.gaps.dropped, *self._analysis.gaps.doubts)
        withheld = (
            f"{len(private)} of the fit's cautions are not saved, as they may quote rows. Print the fit."
        )
        facts["notes"] = [note for note in self.notes if note not in private] + [withheld] * bool(private)
        saving.save(path, self._predictor, self._uncertainty_if_any(), self.coefficients, facts)

    def _require_converged(self, action: str) -> None:
        if not self.converged:
            raise ValueError(f"Cannot {action} a fit that did not converge. {self.message}")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Result):
    """An unpenalized fit."""

    @property
    def log_likelihood(self) -> float | None:
        """The marginal estimator's, without the prior. Others have none."""
        value = self._analysis.likelihood.log_likelihood
        return None if np.isnan(value) else value

    @cached_property
    def _from_information(self) -> Uncertainty:
        return from_information(self._analysis.problem, self._analysis.model, self._analysis.solution)

    def _uncertainty(self) -> Intervals:
        self._require_converged("give intervals or tests for")
        if self._resamples is None and self._analysis.model.is_marginal:
            return self._from_information
        return super()._uncertainty()

    def _for_intervals(self) -> str:
        return "estimator='marginal', or bootstrap()"

    def select(
        self,
        penalty: str,
        keep: Keep = None,
        whole_terms: bool = False,
        criterion: str = "bic",
        kappa: object = None,
    ) -> "Selection":
        """Selects terms by "alasso", "scad", "mcp" or "lasso", on the quadratic approximation to this fit.

        Args:
            keep: Terms that always stay, in every submodel that has them; or a dict of them by submodel.
            whole_terms: Keep or drop a factor or a spline as one.
            criterion: "bic" or "aic", which chooses both kappas.
            kappa: One value, or one for each submodel, in place of the criterion's choice.
        """
        selection = select_from(self, penalty, keep, whole_terms, criterion, kappa)
        if selection._breakdown:
            warnings.warn(selection._breakdown, DataWarning, stacklevel=2)
        return selection

    def average(self, keep: Keep = None, whole_terms: bool = True, seed: int = 0) -> "Averaged":
        """Averages over the submodels' terms. `seed` matters only if the models are too many to list."""
        self._require_converged("average")
        require_number("seed", seed, 0, 2**63 - 1, whole=True)
        analysis = self._analysis
        how = Averaging(read_grouping(analysis.gaps, keep, whole_terms), seed)
        posterior = how.posterior(analysis.problem, analysis.scaling, analysis.solution)
        result = Averaged(analysis, posterior.mean, posterior.covariance, None, how, posterior)
        announce(analysis, result._cautions, 3)
        return result


def _unadjusted(analysis: Analysis, dropped: np.ndarray) -> list[str]:
    return list(left_unadjusted(analysis.problem, analysis.solution, dropped, analysis.terms))


def _full_fit(analysis: Analysis) -> Fit:
    return Fit(analysis, analysis.solution.coefficients, analysis.solution.covariance, None)


def fit_of(analysis: Analysis, warn_of: tuple[str, ...] | None = None) -> Fit:
    """Warns, on behalf of the caller's caller, of the cautions and of a failure."""
    announce(analysis, analysis.cautions if warn_of is None else warn_of, 4)
    return _full_fit(analysis)


def announce(analysis: Analysis, cautions: tuple[str, ...], stacklevel: int) -> None:
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=stacklevel)
    if not analysis.converged:
        warnings.warn(analysis.message, ConvergenceWarning, stacklevel=stacklevel)


def unannounced(result: Estimate) -> list[str]:
    """The notes that were not cautions about the data, and so drew no warning."""
    analysis = result._analysis
    warned = set(analysis.cautions) - {after_selection(analysis.gaps.selected_from)}
    return [note for note in result.notes if note not in warned]


def select_from(
    fit: Fit,
    penalty: str,
    keep: Keep = None,
    whole_terms: bool = False,
    criterion: str = "bic",
    kappa: object = None,
) -> "Selection":
    """`Fit.select` without its check of the approximation, which a study has no use for."""
    require_choice("penalty", penalty, PENALTIES)
    require_choice("criterion", criterion, CRITERIA)
    if kappa is not None and criterion != "bic":
        raise ValueError("A fixed kappa leaves the criterion nothing to choose. Give one or the other.")
    if not fit.converged:
        raise ValueError(
            f"Cannot select terms from a fit that did not converge. {fit.message} fm.select needs no such "
            "fit."
        )
    analysis = fit._analysis
    rules = Rules(read_grouping(analysis.gaps, keep, whole_terms), criterion, read_kappa(kappa))
    choice = search(PENALTIES[penalty], analysis.problem, analysis.solution, rules)
    return Selection(analysis, choice.coefficients, choice.covariance, None, penalty, choice, rules)


@dataclass(frozen=True, eq=False, repr=False)
class Averaged(_Result):
    """Posterior means, standard deviations and quantiles over models. theta is the full fit's."""

    _how: Averaging
    _posterior: Average

    @property
    def label(self) -> str:
        return "Averaged"

    @property
    def full(self) -> Fit:
        """The unpenalized fit."""
        return _full_fit(self._analysis)

    def summary(self) -> str:
        how = "sampled" if self._posterior.sampled else "all"
        return summarise(self, f"Averaged over models ({how})", self.full)

    def _procedure(self) -> Procedure:
        return self._how

    def _columns(self) -> dict[str, np.ndarray]:
        posterior, scale, columns = self._posterior, self._analysis.scaling.scale, super()._columns()
        if self._resamples is None:
            columns |= {
                "lower": posterior.lower / scale,
                "upper": posterior.upper / scale,
                "p_value": posterior.p_value.copy(),
            }
        return columns | {"inclusion": posterior.inclusion.copy()}

    def _own_notes(self) -> list[str]:
        return [
            "Averaged estimates and intervals shrink towards zero, so they cover small effects less than 95% "
            "of the time. The full fit's intervals hold their level.",
            *self._cautions,
            *_unadjusted(self._analysis, self._posterior.inclusion < 0.5),
        ]

    @cached_property
    def _cautions(self) -> tuple[str, ...]:
        lost = checking.lost_between_submodels(self._analysis, self._posterior.inclusion)
        return (*uncentred(self._analysis.gaps, self._analysis.problem), *lost)


@dataclass(frozen=True, eq=False, repr=False)
class Selection(_Result):
    """A penalized fit. Dropped terms are exactly zero, and theta is that of the unpenalized fit."""

    penalty: str
    _choice: Choice
    _rules: Rules = field(default=Rules())

    @property
    def label(self) -> str:
        return PENALTIES[self.penalty].label

    @property
    def criterion(self) -> str:
        return self._rules.criterion

    @property
    def full(self) -> Fit | None:
        """The unpenalized fit. A direct selection has none."""
        return _full_fit(self._analysis)

    def summary(self) -> str:
        how = f"by {self.criterion.upper()}" if self._rules.kappa is None else "as fixed"
        kappas = "kappa = {:.3g} (incidence), {:.3g} (latency)".format(*self.kappa)
        return summarise(self, f"{self.label} selection {how}: {kappas}", self.full)

    def _procedure(self) -> Procedure:
        return Searching(self.penalty, self._rules)

    def _columns(self) -> dict[str, np.ndarray]:
        columns = super()._columns() | {"selected": self._estimate != 0}
        if self._resamples is not None:
            columns["selection_frequency"] = (self._resamples.estimates != 0).mean(axis=0)
        return columns

    @cached_property
    def _breakdown(self) -> str | None:
        analysis = self._analysis
        return approximation_broke_down(analysis.problem, analysis.model, analysis.solution, self._estimate)

    def _own_notes(self) -> list[str]:
        ignoring = (
            "Standard errors and p-values after selection ignore the selection, and can be far too small. "
            "Report the full fit's intervals with them."
        )
        notes = [self._breakdown] if self._breakdown else _unadjusted(self._analysis, self._estimate == 0)
        if self._resamples is not None:
            return notes
        inflated = self._covariance.diagonal() > _INFLATED**2 * self._analysis.solution.covariance.diagonal()
        listed = ", ".join(" ".join(self._analysis.terms[place]) for place in np.flatnonzero(inflated))
        swollen = (
            f"The standard errors of {listed} exceed the full fit's, as the paper's sandwich grows without "
            "limit when a kept estimate nears zero. Do not report them."
        )
        return [*notes, ignoring, *[swollen] * bool(listed)]

    @property
    def kappa(self) -> Kappa:
        choice = self._choice
        return Kappa(
            *(float(path.kappas[row]) for path, row in zip(choice.paths, choice.chosen, strict=True))
        )

    @property
    def path(self) -> pd.DataFrame:
        """Each slope at each kappa. `bic` is the criterion, with the other submodel at its choice."""
        choice, first = self._choice, self._analysis.problem.n_incidence
        profiles = choice.bic[:, choice.chosen[1]], choice.bic[choice.chosen[0]]
        parts = [
            self._path_table(
                path.kappas, profile, start + np.arange(path.coefficients.shape[1]), path.coefficients
            )
            for path, profile, start in zip(choice.paths, profiles, (0, first), strict=True)
        ]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _path_table(
        self, kappas: Floats, criterion: Floats, columns: np.ndarray, values: Floats
    ) -> pd.DataFrame:
        terms, scale = self._analysis.terms, self._analysis.scaling.scale
        rows = [
            (terms[index][0], kappa, bic, terms[index][1], value / scale[index], value)
            for kappa, bic, row in zip(kappas, criterion, values, strict=True)
            for index, value in zip(columns, row, strict=True)
            if terms[index] != ("incidence", "Intercept")
        ]
        return pd.DataFrame(rows, columns=["submodel", "kappa", "bic", "term", "estimate", "standardised"])

    def refit(self) -> Fit:
        """An unpenalized fit of the kept terms. Its standard errors ignore that they were selected."""
        analysis = self._unpenalized()
        known = (*self._analysis.cautions, after_selection(analysis.gaps.selected_from))
        return fit_of(analysis, tuple(note for note in analysis.cautions if note not in known))

    def _unpenalized(self) -> Analysis:
        analysis, first = self._analysis, self._analysis.problem.n_incidence
        gaps = analysis.gaps.with_slopes(
            np.flatnonzero(self._estimate[1 : max(first, 1)]), np.flatnonzero(self._estimate[first:])
        )
        return analysed(replace(gaps, selected_from=len(self._estimate) - bool(first)), analysis.model)


@dataclass(frozen=True, eq=False, repr=False)
class DirectSelection(Selection):
    """From the penalized likelihood itself. theta is fitted along with the kept terms."""

    _choice: DirectChoice  # type: ignore[assignment]
    _how: Penalizing = field(kw_only=True)

    @property
    def label(self) -> str:
        return f"Direct {self.penalty if self.penalty == 'lasso' else super().label}"

    @property
    def criterion(self) -> str:
        return self._how.criterion

    @property
    def full(self) -> None:
        return None

    @property
    def kappa(self) -> Kappa:
        """One serves both submodels. It is in standard deviations of a null term's score."""
        return Kappa(*[float(self._choice.kappas[self._choice.chosen])] * 2)

    @property
    def path(self) -> pd.DataFrame:
        """Each slope that ever enters, at each kappa. `bic` is the criterion."""
        choice = self._choice
        return self._path_table(choice.kappas, choice.values, choice.columns, choice.path)

    # They would ignore the search, as standard errors would.
    theta_se = rho_se = theta_interval = rho_interval = theta_test = None

    def summary(self) -> str:
        return summarise(
            self, f"{self.label} selection by {self.criterion.upper()}: kappa = {self.kappa[0]:.3g}"
        )

    def _procedure(self) -> Procedure:
        return self._how.for_resamples(self._estimate)

    def _own_notes(self) -> list[str]:
        sd = self._analysis.model.prior_sd or PRIOR_SD
        shrunk = (
            "are shrunk by the penalty, and"
            if self.criterion == "cv"
            else "are a refit of the kept terms, and"
        )
        note = f"The estimates {shrunk} have normal priors with sd {sd:g} on the scaled slopes."
        absent = (
            "There are no standard errors, as none would allow for the search. bootstrap() shows how stable "
            "it is."
        )
        return [note, *[absent] * (self._resamples is None)]

    def _unpenalized(self) -> Analysis:
        analysis = self._analysis
        if analysis.problem.has_cure and analysis.model.prior_sd is None:
            analysis = replace(analysis, model=replace(analysis.model, prior_sd=PRIOR_SD))
        return Selection._unpenalized(replace(self, _analysis=analysis))
