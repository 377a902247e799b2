"""A selection of terms: from an unpenalized fit, or directly from the likelihood."""

from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.api.fit import Fit, fit_gaps, fit_of
from fmcure_core.api.result import Result, warn_of
from fmcure_core.arguments import require_choice, require_number, require_seed, setting
from fmcure_core.data.gaps import Gaps
from fmcure_core.diagnostics.runner import checked
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.procedures import Keep, Penalizing, Searching, read_grouping, read_kappa
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.model import Model
from fmcure_core.output.summary import summarise
from fmcure_core.results.estimate import inner
from fmcure_core.selection.direct import choose
from fmcure_core.selection.penalties import DIRECT_PENALTIES, PENALTIES
from fmcure_core.selection.search import CRITERIA, Rules, search


class Kappa(NamedTuple):
    """On covariates of unit variance. It is 0 for a submodel with nothing to select."""

    incidence: float
    latency: float


class KappaWithDeath(NamedTuple):
    incidence: float
    latency: float
    death: float


def _kappa(*values: float) -> Kappa | KappaWithDeath:
    return Kappa(*values) if len(values) == 2 else KappaWithDeath(*values)


class Selection(Result):
    """A penalized fit, as `Fit.select` and `select` return it.

    Dropped terms are exactly zero, and `coefficients` says which are `selected`. After `Fit.select`, theta is
    that of the unpenalized fit. The rest is as in `Fit`.

    Example:
        >>> fit.select("alasso").label
        'Adaptive lasso'
    """

    _stages: ClassVar[tuple[str, ...]] = ("selection",)

    @property
    def penalty(self) -> str:
        """Its name, such as "scad"."""
        return self._inner.procedure.penalty

    @property
    def label(self) -> str:
        return PENALTIES[self.penalty].label

    @property
    def criterion(self) -> str:
        """What chose kappa, such as "bic"."""
        return self._inner.procedure.rules.criterion

    @property
    def full(self) -> Fit | None:
        """The unpenalized fit. A direct selection has none."""
        return fit_of(self._analysis)

    def summary(self) -> str:
        how = f"by {self.criterion.upper()}" if self._inner.procedure.rules.kappa is None else "as fixed"
        kappas = ", ".join(f"{value:.3g} ({name})" for name, value in self.kappa._asdict().items())
        return summarise(self, f"{self.label} selection {how}: kappa = {kappas}", self.full)

    def _columns(self, level: float = 0.95) -> dict[str, np.ndarray]:
        columns = super()._columns(level) | {"selected": self._inner.coefficients != 0}
        if self._inner.resamples is not None:
            columns["selection_frequency"] = (self._inner.resamples.estimates != 0).mean(axis=0)
        return columns

    @property
    def kappa(self) -> Kappa | KappaWithDeath:
        """The strength of the penalty in each submodel."""
        choice = self._inner.choice
        return _kappa(
            *(float(path.kappas[row]) for path, row in zip(choice.paths, choice.chosen, strict=True))
        )

    @property
    def path(self) -> pd.DataFrame:
        """Each slope at each kappa. `bic` is the criterion, with any other submodel at its choice."""
        choice, parts = self._inner.choice, []
        for axis, (path, block) in enumerate(
            zip(choice.paths, self._analysis.problem.blocks.values(), strict=True)
        ):
            criterion = choice.bic[(*choice.chosen[:axis], slice(None), *choice.chosen[axis + 1 :])]
            parts.append(
                self._path_table(
                    path.kappas, criterion, np.arange(block.start, block.stop), path.coefficients
                )
            )
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _path_table(self, kappas: Floats, criterion: Floats, columns: Ints, values: Floats) -> pd.DataFrame:
        terms, scale = self._analysis.terms, self._analysis.scaling.scale
        is_intercept = self._analysis.problem.blocks.is_intercept
        rows = [
            (terms[index][0], kappa, bic, terms[index][1], value / scale[index], value)
            for kappa, bic, row in zip(kappas, criterion, values, strict=True)
            for index, value in zip(columns, row, strict=True)
            if not is_intercept[index]
        ]
        return pd.DataFrame(rows, columns=["submodel", "kappa", "bic", "term", "estimate", "standardised"])

    def refit(self) -> Fit:
        """Fits the kept terms without a penalty.

        Returns:
            The fit. Its standard errors ignore that the terms were selected.

        Example:
            >>> len(fit.select("scad", keep="number").refit().coefficients)
            3
        """
        result = fit_gaps(*self._inner.of_kept_terms())
        warn_of(result, self._analysis.cautions)
        return result


class DirectSelection(Selection):
    """From the penalized likelihood itself. theta is fitted along with the kept terms."""

    _stages = ("direct",)
    # They would ignore the search, as standard errors would.
    theta_se = rho_se = theta_interval = rho_interval = theta_test = full = None

    @property
    def label(self) -> str:
        return f"Direct {self.penalty if self.penalty == 'lasso' else super().label}"

    @property
    def criterion(self) -> str:
        return self._inner.procedure.criterion

    @property
    def kappa(self) -> Kappa | KappaWithDeath:
        """One serves every submodel. It is in standard deviations of a null term's score."""
        choice = self._inner.choice
        return _kappa(*[float(choice.kappas[choice.chosen])] * len(self._analysis.problem.blocks))

    @property
    def path(self) -> pd.DataFrame:
        """Each slope that ever enters, at each kappa. `bic` is the criterion."""
        choice = self._inner.choice
        return self._path_table(choice.kappas, choice.values, choice.columns, choice.path)

    def summary(self) -> str:
        return summarise(
            self, f"{self.label} selection by {self.criterion.upper()}: kappa = {self.kappa[0]:.3g}"
        )


def select_from(
    fit: Fit,
    penalty: str,
    keep: Keep = None,
    whole_terms: bool = False,
    criterion: str = "bic",
    kappa: object = None,
) -> Selection:
    """Returns `Fit.select` without its warnings."""
    require_choice("penalty", penalty, PENALTIES)
    require_choice("criterion", criterion, CRITERIA)
    if kappa is not None and criterion != "bic":
        raise ValueError("A fixed kappa leaves the criterion nothing to choose. Give one or the other.")
    if not fit.converged:
        raise ValueError(
            f"Cannot select terms from a fit that did not converge. {fit.message} fm.select needs "
            "no such fit."
        )
    analysis = inner(fit).analysis
    analysis.require_enough_clusters("Selection")
    rules = Rules(
        read_grouping(analysis.gaps, keep, whole_terms), criterion, read_kappa(kappa, analysis.problem.blocks)
    )
    choice = search(PENALTIES[penalty], analysis.problem, analysis.solution, rules)
    return Selection(
        Estimates(analysis, choice.coefficients, choice.covariance, Searching(penalty, rules), choice)
    )


def select_directly(
    gaps: Gaps,
    model: Model,
    penalty: str,
    criterion: str = "ebic",
    keep: Keep = None,
    whole_terms: bool = True,
    seed: int = 0,
    repeats: int = 1,
) -> Selection:
    """Returns `select` without its warnings."""
    require_choice("penalty", penalty, DIRECT_PENALTIES)
    require_choice("criterion", criterion, choose.CRITERIA)
    require_seed(seed)
    require_number("repeats", repeats, 1, 100, whole=True)
    if repeats != 1 and criterion != "cv":
        raise ValueError(f"{setting('repeats')} has no effect without {setting('criterion', 'cv')}.")
    procedure = Penalizing(penalty, read_grouping(gaps, keep, whole_terms), criterion, seed, repeats=repeats)
    problem, scaling, solution, choice = procedure.run(gaps.sample, model)
    analysis = checked(Analysis(gaps, model, problem, scaling, solution))
    return DirectSelection(Estimates(analysis, solution.coefficients, solution.covariance, procedure, choice))
