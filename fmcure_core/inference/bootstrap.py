"""Refitting on subjects, or whole clusters, drawn with replacement."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fmcure_core.arguments import require_number, require_seed, setting
from fmcure_core.data.sample import Sample, Scaling
from fmcure_core.inference.analysis import Estimates, unpenalized
from fmcure_core.inference.delta_method import with_design_effect
from fmcure_core.inference.percentiles import Percentiles
from fmcure_core.numerics.arrays import Floats, Ints, runs
from fmcure_core.numerics.baselines.base import Curve
from fmcure_core.numerics.deaths import with_lives
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution

MOST_RESAMPLES = 100_000
MOST_ESTIMATES = 200_000_000

#: The whole of an analysis, selection included. The solution's coefficients are its estimates.
Procedure = Callable[[Sample, Model], tuple[Problem, Scaling, Solution]]


@dataclass(frozen=True, eq=False)
class Resamples:
    seed: int
    #: One row per resample that converged, on the user's scale.
    estimates: Floats
    failures: dict[str, int]
    #: Fits pickled by the first release have none.
    percentiles: Percentiles | None = None
    #: What was drawn.
    units: str = "subjects"

    def describe(self) -> str:
        failed = sum(self.failures.values())
        text = f"{len(self.estimates) + failed} bootstrap resamples of {self.units} (seed {self.seed})"
        return text + (
            f", of which {failed} failed and are left out ({_list(self.failures)})" if failed else ""
        )


def resample(fitted: Estimates, count: int, seed: int, n_jobs: int, progress: bool | None) -> Resamples:
    from joblib import Parallel, delayed
    from tqdm import tqdm

    analysis, predictor = fitted.analysis, fitted.predictor
    most = min(MOST_RESAMPLES, MOST_ESTIMATES // max(len(fitted.coefficients), 1))
    require_number("The number of resamples", count, 2, most, whole=True)
    require_seed(seed)
    if n_jobs != -1:
        require_number("n_jobs", n_jobs, 1, 1024, whole=True)
    groups = [curve.bootstrap_groups() for curve in predictor.curves]
    procedure = (
        unpenalized if fitted.procedure is None else fitted.procedure.for_resamples(fitted.coefficients)
    )
    job = _Job(
        analysis.gaps.sample, analysis.model, procedure, analysis.scaling, predictor.curves, groups, seed
    )
    results = Parallel(n_jobs, return_as="generator")(delayed(job)(number) for number in range(count))
    shown = (
        sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        if progress is None
        else progress
    )
    results = list(tqdm(results, "Bootstrap", count, unit="resample", leave=False, disable=not shown))

    failures = Counter(each for each in results if isinstance(each, str))
    if failures.total() > count - max(2, count / 2):
        remedy = f"{setting('prior_sd', 2.5)} or fewer terms" if predictor.has_cure else "fewer terms"
        raise ValueError(
            f"Only {count - failures.total()} of {count} bootstrap resamples could be fitted "
            f"({_list(failures)}). Use {remedy}."
        )
    estimates, variances, baselines = map(
        np.array, zip(*(r for r in results if not isinstance(r, str)), strict=True)
    )
    firsts = np.cumsum([0, *(own.max(initial=-1) + 1 for own in groups)])
    group = np.concatenate([own + first for own, first in zip(groups, firsts, strict=False)])
    within = np.concatenate([each.variance_within for each in predictor.curves])
    within = with_design_effect(with_lives(analysis.problem), group, within)
    varying = np.flatnonzero(estimates.any(axis=0))
    scaled = analysis.scaling.from_user(estimates)[:, varying]
    return Resamples(
        seed,
        estimates,
        dict(failures),
        Percentiles(variances, varying, scaled, baselines, group, within),
        "subjects" if analysis.problem.record.cluster is None else "clusters",
    )


@dataclass(frozen=True, eq=False)
class _Job:
    sample: Sample
    model: Model
    procedure: Procedure
    scaling: Scaling
    #: The fit's own, and the groups in which each records a resample's.
    curves: tuple[Curve, ...]
    groups: list[Ints]
    seed: int

    def __call__(self, number: int) -> tuple[Floats, Floats, Floats] | str:
        """Returns the estimates, the frailty's variances and the baseline; or why there are none."""
        sample = self._draw(number)
        # Threads would let the last bits depend on the number of workers.
        with _threads().limit(limits=1):
            try:
                problem, scaling, solution = self.procedure(sample, self.model)
            except (ValueError, FloatingPointError):
                return "not estimable"
        if not solution.converged:
            return solution.status
        estimate, curves = scaling.to_user(solution.coefficients), list(self.model.curves(problem, solution))
        shifts = np.bincount(scaling.blocks.number, (self.scaling.centre - scaling.centre) * estimate, 3)
        of_death = [curves.pop().scaled(np.exp(shifts[2]))] if "death" in scaling.blocks else []
        found: list[Curve | None] = [curve.scaled(np.exp(shifts[1])) for curve in curves]
        # The last strata may have no subject here.
        found += [*[None] * (len(self.curves) - len(found) - len(of_death)), *of_death]
        recorded = [
            curve.record(own, groups)
            for curve, own, groups in zip(self.curves, found, self.groups, strict=True)
        ]
        return estimate, np.r_[solution.variances, solution.loadings], np.concatenate(recorded)

    def _draw(self, number: int) -> Sample:
        sample, rng = self.sample, np.random.default_rng([self.seed, number])
        subjects = len(first := sample.first_gaps)
        if sample.record.cluster is not None:
            cluster = sample.record.cluster[first]
            sizes = np.bincount(cluster)
            origin = rng.integers(len(sizes), size=len(sizes))
            members = np.argsort(cluster, kind="stable")[
                runs((sizes.cumsum() - sizes)[origin], sizes[origin])
            ]
            drawn = sample.of_subjects(members)
            copy = np.repeat(np.arange(len(sizes)), sizes[origin])[drawn.subject]
            return replace(drawn, record=replace(drawn.record, cluster=copy, origin=origin[copy]))
        if sample.record.weight is None or not sample.record.counts_copies:
            drawn = sample.of_subjects(origin := rng.integers(subjects, size=subjects))
            return replace(drawn, record=replace(drawn.record, origin=origin[drawn.subject]))
        copies = sample.record.weight[first]
        copies = rng.multinomial(int(copies.sum()), copies / copies.sum()).astype(float)
        drawn = sample.of_subjects(np.flatnonzero(copies))
        weight = copies[copies > 0][drawn.subject]
        return replace(drawn, record=replace(drawn.record, weight=weight, first_count=drawn.record.weight))


@cache
def _threads() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _list(failures: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in sorted(failures.items()))
