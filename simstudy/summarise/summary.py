"""The tidy tables of a study, from its store alone."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.shared import Floats
from simstudy.fit.cell import Cell
from simstudy.fit.outcome import STATUSES
from simstudy.store.contents import Contents, Fits
from simstudy.summarise.fit_scores import FitScores
from simstudy.summarise.labels import Labels
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS, Measure, Performance, mean_of
from simstudy.summarise.method_kinds import MethodKinds
from simstudy.summarise.pooling import Pooling, across

Columns = dict[str, Any]
_PAIRED_TERMS = tuple(
    name for name in OF_TERMS if name not in ("mean", "relative_bias", "ese", "model_se", "rmse")
)
#: A fit can give an estimate without these, as a theta on the boundary has no standard error.
_COUNTED_APART = ("ase", "coverage", "rejection")
#: For the nested-loop plot: means over the nonzero coefficients.
_OVERALL = ("relative_bias", "coverage")
_MOST_WARNINGS = 20


class Summary:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.cells = contents, contents.cells
        self.labels = Labels(contents.cells)
        self.kinds = MethodKinds(contents)
        self.censored = {cell.key: _censored(contents.fits[cell.key]) for cell in self.cells}
        self._rows: dict[str, dict[tuple[str, str], list[Columns]]] = {}

    @cached_property
    def partial(self) -> str:
        """A warning for every table and figure, or nothing when the store is complete."""
        done, planned = self.contents.count("done"), self.contents.planned
        return (
            "" if done == planned else f"PARTIAL: only {done:,} of the {planned:,} planned fits are stored."
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""
        return {name: frame for name, frame in self._frames.items() if name != "overall"}

    @cached_property
    def submodels(self) -> list[str]:
        """Those whose slopes some method has estimated."""
        table = self._frames["selection"]
        return list(dict.fromkeys(table.loc[table["n"] > 0, "submodel"]))

    @cached_property
    def _frames(self) -> dict[str, pd.DataFrame]:
        blocks: dict[str, list[Columns]] = {}
        for cell in self.cells:
            for name, block in self._blocks(cell):
                ends = {"censored": self.censored[cell.key], "scenario": cell.key}
                blocks.setdefault(name, []).append(self.labels.identify(cell) | block | ends)
        return {name: _stack(parts) for name, parts in blocks.items()}

    def _blocks(self, cell: Cell) -> Iterator[tuple[str, Columns]]:
        stored = self.contents.fits[cell.key]
        performances = {name: Performance(cell.scenario, fits) for name, fits in stored.items()}
        pooling = Pooling(cell.scenario)
        scores = {name: pooling.scores(each) for name, each in performances.items()}
        effects = [i for i, e in enumerate(cell.scenario.truths) if e.truth and e.is_coefficient]
        submodels = {"submodel": np.array(cell.scenario.submodels)}
        named = {
            name: FitScores(each, stored[name], self.contents.measures) for name, each in performances.items()
        }
        terms = dict(
            zip(
                ("submodel", "term", "truth"),
                map(np.array, zip(*pooling.rows, strict=True)),
                strict=True,
            )
        )
        for name, performance in performances.items():
            fits, measures = stored[name], pooling.measures(performance)
            counts = {"failed": int(fits.failed.sum()), "missing": int((~fits.done).sum())}
            yield "selection", {"method": name} | submodels | _columns(measures, OF_SUBMODELS) | counts
            yield "estimates", {"method": name} | terms | _columns(measures, OF_TERMS) | counts
            yield (
                "failures",
                {"method": name, "planned": len(fits.status), "n": performance.n} | counts | _failures(fits),
            )
            yield "warnings", {"method": name} | _warnings(fits)
            own = named[name]
            failed = np.array([own.failed.get(each, 0) for each in own.names], dtype=int)
            yield (
                "measures",
                {"method": name} | _means(own.names, own.measure) | {"measure_failed": failed} | counts,
            )
            yield "timing", {"method": name} | _timing(fits.seconds)
            overall = {each: mean_of(across(performance.scores[each], effects)) for each in _OVERALL}
            yield "overall", {"method": name} | _columns(overall, _OVERALL)
        for (first, one), (second, other) in combinations(scores.items(), 2):
            pair = {"method": first, "against": second}
            yield "differences", pair | submodels | _paired(one, other, OF_SUBMODELS)
            yield "term_differences", pair | terms | _paired(one, other, _PAIRED_TERMS)
            if self.contents.measures:
                yield "measure_differences", pair | _paired_by_name(named[first], named[second])

    def rows(self, table: str, cell: Cell, method: str) -> list[Columns]:
        """Empty for a method that the cell does not have."""
        if table not in self._rows:
            self._rows[table] = {}
            for row in self._frames[table].to_dict("records"):
                self._rows[table].setdefault((row["scenario"], row["method"]), []).append(row)
        return self._rows[table].get((cell.key, method), [])


def _columns(measures: dict[str, Measure], names: tuple[str, ...]) -> Columns:
    values = {name: measures[name].value for name in names}
    errors = {f"{name}_mcse": measures[name].mcse for name in names}
    counts = {f"{name}_n": measures[name].n for name in _COUNTED_APART if name in names}
    return values | {"n": measures[names[0]].n} | errors | counts


def _paired(one: dict[str, Floats], other: dict[str, Floats], names: tuple[str, ...]) -> Columns:
    """Over the replications in which both methods gave a result."""
    shared = min(len(each["mean"]) for each in (one, other))
    with np.errstate(invalid="ignore"):
        return _columns({name: mean_of(one[name][:shared] - other[name][:shared]) for name in names}, names)


def _means(names: list[str], measure: Measure) -> Columns:
    return {
        "measure": np.array(names, dtype=str),
        "mean": measure.value,
        "mean_mcse": measure.mcse,
        "n": measure.n,
    }


def _paired_by_name(one: FitScores, other: FitScores) -> Columns:
    names, shared = (
        [name for name in one.paired if name in other.paired],
        min(len(one.scores), len(other.scores)),
    )
    first, second = (
        each.scores[:shared, [each.paired.index(name) for name in names]] for each in (one, other)
    )
    with np.errstate(invalid="ignore"):
        return _means(names, mean_of(first - second))


def _warnings(fits: Fits) -> Columns:
    """The commonest, with how many fits gave each and the first that did."""
    indices: dict[str, list[int]] = {}
    for index, texts in sorted(fits.warnings.items()):
        for text in texts:
            indices.setdefault(text, []).append(index)
    ranked = sorted(indices.items(), key=lambda pair: -len(pair[1]))
    if rest := ranked[_MOST_WARNINGS:]:
        ranked[_MOST_WARNINGS:] = [
            (f"{len(rest):,} others", sorted({index for _, own in rest for index in own}))
        ]
    return {
        "warning": np.array([text for text, _ in ranked], dtype=str),
        "fits": np.array([len(own) for _, own in ranked], dtype=int),
        "of": int(fits.done.sum()),
        "first_replication": np.array([own[0] + 1 for _, own in ranked], dtype=int),
    }


def _failures(fits: Fits) -> Columns:
    rate = mean_of(fits.failed[fits.done, None].astype(float), proportion=True)
    counts = {status: int((fits.status == code).sum()) for code, status in enumerate(STATUSES)}
    return (
        {"failure_rate": rate.value, "failure_rate_mcse": rate.mcse}
        | counts
        | {"dropped_rows": int(fits.dropped_rows.sum()), "warned": len(fits.warnings)}
    )


def _timing(seconds: Floats) -> Columns:
    mean = mean_of(seconds[:, None])
    return {"seconds": mean.value, "seconds_mcse": mean.mcse, "longest": np.fmax.reduce(seconds), "n": mean.n}


def _censored(methods: dict[str, Fits]) -> float:
    """The realised share of censored gaps. Each replication counts once, however many methods saw it."""
    sizes = np.zeros((2, max(len(fits.status) for fits in methods.values())))
    for fits in methods.values():
        own = sizes[:, : len(fits.status)]
        np.maximum(own, (fits.gaps, fits.events), out=own)
    gaps, events = sizes.sum(axis=1)
    return float(1.0 - events / gaps) if gaps else np.nan


def _stack(blocks: list[Columns]) -> pd.DataFrame:
    """Each block holds arrays of one length, and single values that are repeated beside them."""
    columns: dict[str, list[Any]] = {name: [] for name in blocks[0]}
    for block in blocks:
        length = max(len(value) for value in block.values() if isinstance(value, np.ndarray))
        for name, value in block.items():
            columns[name] += value.tolist() if isinstance(value, np.ndarray) else [value] * length
    return pd.DataFrame(columns)
