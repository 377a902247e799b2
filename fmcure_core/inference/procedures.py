"""A user's options for choosing terms, checked; and each way of choosing as a procedure to bootstrap."""

import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fmcure_core.arguments import as_list, require_number, setting
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Sample, Scaling, prepare
from fmcure_core.inference.analysis import unpenalized
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection.averaging import Average, average
from fmcure_core.selection.direct.choose import DirectChoice, choose
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import PENALTIES
from fmcure_core.selection.search import Rules, search

Keep = str | Iterable[str] | Mapping[str, str | Iterable[str]] | None


def read_grouping(gaps: Gaps, keep: Keep, whole_terms: bool) -> Grouping:
    if not isinstance(whole_terms, bool | np.bool_):
        raise ValueError(f"{setting('whole_terms')} must be true or false, not {whole_terms!r}.")
    encoding, blocks = gaps.encoding, gaps.sample.blocks
    starts, kept = np.ones(len(blocks.number), dtype=bool), blocks.is_intercept
    for submodel in encoding.designs if whole_terms else ():
        for own in encoding.groups(submodel).values():
            starts[blocks.slopes(submodel)][list(own[1:])] = False
    wanted = (
        [([key], names) for key, names in keep.items()]
        if isinstance(keep, Mapping)
        else [(list(blocks), keep)]
    )
    for submodels, names in wanted:
        if submodels[0] not in blocks:
            raise ValueError(
                f"keep can have the keys {' and '.join(map(repr, blocks))}, not {submodels[0]!r}."
            )
        for name in as_list(names):
            places = [
                blocks.slopes(each).start + place for each in submodels for place in encoding.find(each, name)
            ]
            if not places:
                raise ValueError(
                    f"keep names {name!r}, which is no term of {' or '.join(submodels)}. "
                    f"{encoding.list_terms()}"
                )
            kept[places] = True
    group = starts.cumsum() - 1
    return Grouping(group, np.isin(group, group[kept]))


def read_kappa(kappa: Any, submodels: Collection[str]) -> tuple[float, ...] | None:
    if kappa is None:
        return None
    if isinstance(kappa, Mapping) and set(kappa) == set(submodels):
        kappa = [kappa[name] for name in submodels]
    values = list(kappa) if isinstance(kappa, list | tuple | np.ndarray) else [kappa] * len(submodels)
    if len(values) != len(submodels):
        raise ValueError(f"kappa must be one number, or one for {' and one for '.join(submodels)}.")
    for each in values:
        require_number("kappa", each, 0, 1e12)
    return tuple(map(float, values))


@dataclass(frozen=True, eq=False)
class _FromTheFit:
    def for_resamples(self, estimate: Floats) -> Self:
        return self

    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        raise NotImplementedError

    def __call__(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
        problem, scaling, solution = unpenalized(sample, model)
        if not solution.converged:
            return problem, scaling, solution
        chosen = self.coefficients(problem, scaling, solution)
        refitted = model.refit_baseline(problem, solution, chosen)
        return problem, scaling, replace(solution, coefficients=chosen, baseline=refitted.baseline)


@dataclass(frozen=True, eq=False)
class Searching(_FromTheFit):
    penalty: str
    rules: Rules

    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        return search(PENALTIES[self.penalty], problem, solution, self.rules).coefficients


@dataclass(frozen=True, eq=False)
class Averaging(_FromTheFit):
    grouping: Grouping
    seed: int

    def posterior(self, problem: Problem, scaling: Scaling, solution: Solution) -> Average:
        # Slopes stay per standard deviation, where extreme units cannot overflow.
        reported = scaling.to_user(np.eye(problem.n_coefficients)) * scaling.scale
        return average(problem, solution, self.grouping, reported, self.seed)

    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        return self.posterior(problem, scaling, solution).mean


@dataclass(frozen=True, eq=False)
class Penalizing:
    penalty: str
    grouping: Grouping
    criterion: str
    seed: int
    #: How many terms come at the criterion's plain price.
    usual: int = sys.maxsize
    repeats: int = 1

    def for_resamples(self, estimate: Floats) -> "Penalizing":
        """At the plain price for all, a resample of wide data would keep noise without end."""
        chosen = self.grouping.group[(estimate != 0) & ~self.grouping.kept]
        return replace(self, usual=len(np.unique(chosen)) + 1)

    def run(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution, DirectChoice]:
        problem, scaling = prepare(sample, model, self.grouping.kept)
        try:
            with np.errstate(all="ignore"):
                rules = self.grouping, self.criterion, self.seed, self.usual, self.repeats
                found = choose(problem, model, PENALTIES[self.penalty], *rules)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"The selection broke down ({error}). Look for extreme values among the covariates."
            ) from error
        return problem, scaling, *found

    def __call__(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
        return self.run(sample, model)[:3]
