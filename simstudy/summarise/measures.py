"""Performance measures and their Monte Carlo errors, after Morris, White and Crowther (2019).

`ase` is not theirs: it is the paper's mean standard error. Their root mean square is `model_se`.

All but `ese`, `model_se` and `rmse` are means over replications of a *score*, so a paired difference is the
mean of a difference of scores. A score is NaN where a fit failed or does not give the value.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmcure_core.shared import Floats, Ints
from simstudy.generate.scenario import Scenario
from simstudy.store.contents import Fits

OF_SUBMODELS = ("correct", "incorrect", "mse", "exact", "exact_model")
OF_TERMS = (
    "mean",
    "bias",
    "relative_bias",
    "ase",
    "ese",
    "coverage",
    "width",
    "rejection",
    "selected",
    "term_mse",
    "model_se",
    "rmse",
)
PROPORTIONS = ("exact", "exact_model", "coverage", "rejection", "selected")
WHOLE_SCORES = ("correct", "incorrect", *PROPORTIONS)
_LEVEL = 0.05


class Measure(NamedTuple):
    value: Floats
    mcse: Floats
    n: Ints


def mean_of(scores: Floats, proportion: bool = False) -> Measure:
    """Of each column. A proportion's error is sqrt(p (1 - p) / n); any other's is sd / sqrt(n)."""
    n = np.count_nonzero(~np.isnan(scores), axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(scores, axis=0) / n
        variance = np.nansum((scores - mean) ** 2, axis=0) / (n - (not proportion))
        return Measure(mean, np.where((n > 1) & np.isfinite(mean), np.sqrt(variance / n), np.nan), n)


def _root(square: Measure) -> Measure:
    """Its error is by the delta method. A term that is always dropped has no error at all."""
    with np.errstate(all="ignore"):
        root = np.sqrt(square.value)
        return Measure(root, np.where(root == 0, square.mcse, square.mcse / (2.0 * root)), square.n)


class Performance:
    """One method in one scenario, over its first `count` replications or all of them."""

    def __init__(self, scenario: Scenario, fits: Fits, count: int | None = None) -> None:
        self.scenario = scenario
        # Failed and missing fits hold NaN, so they take no part.
        self._values = {name: values[:count] for name, values in fits.values.items()}
        self.n = int(fits.counted[:count].sum())

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """Replications by submodels, or by estimands."""
        with np.errstate(all="ignore"):
            return self._of_submodels() | self._of_terms()

    @cached_property
    def measures(self) -> dict[str, Measure]:
        measures = {name: mean_of(scores, name in PROPORTIONS) for name, scores in self.scores.items()}
        _, mcse, n = measures["mean"]
        ese = mcse * np.sqrt(n)
        measures["ese"] = Measure(ese, ese / np.sqrt(2.0 * np.maximum(n - 1, 1)), n)
        return measures | {
            "model_se": _root(mean_of(self._values["se"] ** 2)),
            "rmse": _root(measures["term_mse"]),
        }

    def _of_terms(self) -> dict[str, Floats]:
        truths = self.scenario.truths
        truth = np.array([each.truth if self.scenario.can_judge(each) else np.nan for each in truths])
        is_slope = [each.is_slope for each in truths]
        estimate, lower, upper, p_value = (
            self._values[name] for name in ("estimate", "lower", "upper", "p_value")
        )
        return {
            "mean": estimate,
            "bias": estimate - truth,
            "relative_bias": np.where(truth != 0, estimate / truth - 1.0, np.nan),
            "ase": self._values["se"],
            "coverage": np.where(
                np.isnan(upper - lower + truth), np.nan, (lower <= truth) & (truth <= upper)
            ),
            "width": upper - lower,
            "rejection": np.where(np.isnan(p_value), np.nan, p_value < _LEVEL),
            "selected": np.where(~np.isnan(estimate) & is_slope, estimate != 0, np.nan),
            "term_mse": (estimate - truth) ** 2,
        }

    def _of_submodels(self) -> dict[str, Floats]:
        truths, parts, has_slopes = self.scenario.truths, [], []
        for submodel in self.scenario.submodels:
            own = [place for place, each in enumerate(truths) if each.submodel == submodel and each.is_slope]
            truth = np.array([truths[place].truth for place in own])
            estimate = self._values["estimate"][:, own]
            error, dropped = estimate - truth, estimate == 0
            scores = [
                (dropped & (truth == 0)).sum(axis=1),
                (dropped & (truth != 0)).sum(axis=1),
                (error @ self.scenario.covariance_of(submodel) * error).sum(axis=1),
                (dropped == (truth == 0)).all(axis=1),
            ]
            parts.append(np.where(np.isnan(estimate).all(axis=1), np.nan, scores))
            has_slopes.append(bool(own))
        correct, incorrect, mse, exact = np.stack(parts, axis=-1)
        # It is unknown for a method that leaves out a submodel with slopes.
        both = exact.min(axis=1, keepdims=True, where=has_slopes, initial=1.0)
        whole = np.where(np.isnan(exact), np.nan, both)
        return dict(zip(OF_SUBMODELS, (correct, incorrect, mse, exact, whole), strict=True))
