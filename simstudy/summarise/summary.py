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
from simstudy.generate.scenario import SUBMODELS
from simstudy.store.contents import Contents, Fits
from simstudy.summarise.labels import Labels
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS, Measure, Performance, mean_of
from simstudy.summarise.pooling import Pooling, across
from simstudy.summarise.roster import Roster

Block = dict[str, Any]
_PAIRED_TERMS = tuple(name for name in OF_TERMS if name not in ("mean", "relative_bias", "ese", "model_se"))
#: A fit can give an estimate without these, as a theta on the boundary has no standard error.
_COUNTED_APART = ("ase", "coverage", "rejection")
#: For the nested-loop plot: means over the nonzero coefficients.
_OVERALL = ("relative_bias", "coverage")


class Summary:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.cells = contents, contents.cells
        self.labels = Labels(contents.cells)
        self.roster = Roster(contents)
        self.censored = {cell.key: _censored(contents.fits[cell.key]) for cell in self.cells}
        self._rows: dict[str, dict[tuple[str, str], list[Block]]] = {}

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
    def _frames(self) -> dict[str, pd.DataFrame]:
        blocks: dict[str, list[Block]] = {}
        for cell in self.cells:
            for name, block in self._blocks(cell):
                ends = {"censored": self.censored[cell.key], "scenario": cell.key}
                blocks.setdefault(name, []).append(self.labels.identify(cell) | block | ends)
        return {name: _stack(parts) for name, parts in blocks.items()}

    def _blocks(self, cell: Cell) -> Iterator[tuple[str, Block]]:
        stored = self.contents.fits[cell.key]
        performances = {name: Performance(cell.scenario, fits) for name, fits in stored.items()}
        pooling = Pooling(cell.scenario)
        scores = {name: pooling.scores(each) for name, each in performances.items()}
        effects = [i for i, e in enumerate(cell.scenario.truths) if e.truth and e.submodel in SUBMODELS]
        submodels = {"submodel": np.array(SUBMODELS)}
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
            yield "timing", {"method": name} | _timing(fits.seconds)
            overall = {each: mean_of(across(performance.scores[each], effects)) for each in _OVERALL}
            yield "overall", {"method": name} | _columns(overall, _OVERALL)
        for (first, one), (second, other) in combinations(scores.items(), 2):
            pair = {"method": first, "against": second}
            yield "differences", pair | submodels | _paired(one, other, OF_SUBMODELS)
            yield "term_differences", pair | terms | _paired(one, other, _PAIRED_TERMS)

    def rows(self, table: str, cell: Cell, method: str) -> list[Block]:
        """Empty for a method that the cell does not have."""
        if table not in self._rows:
            self._rows[table] = {}
            for row in self._frames[table].to_dict("records"):
                self._rows[table].setdefault((row["scenario"], row["method"]), []).append(row)
        return self._rows[table].get((cell.key, method), [])


def _columns(measures: dict[str, Measure], names: tuple[str, ...]) -> Block:
    values = {name: measures[name].value for name in names}
    errors = {f"{name}_mcse": measures[name].mcse for name in names}
    counts = {f"{name}_n": measures[name].n for name in _COUNTED_APART if name in names}
    return values | {"n": measures[names[0]].n} | errors | counts


def _paired(one: dict[str, Floats], other: dict[str, Floats], names: tuple[str, ...]) -> Block:
    """Over the replications in which both methods gave a result."""
    shared = min(len(each["mean"]) for each in (one, other))
    with np.errstate(invalid="ignore"):
        return _columns({name: mean_of(one[name][:shared] - other[name][:shared]) for name in names}, names)


def _failures(fits: Fits) -> Block:
    rate = mean_of(fits.failed[fits.done, None].astype(float), proportion=True)
    counts = {status: int((fits.status == code).sum()) for code, status in enumerate(STATUSES)}
    return (
        {"failure_rate": rate.value, "failure_rate_mcse": rate.mcse}
        | counts
        | {"dropped_rows": int(fits.dropped_rows.sum())}
    )


def _timing(seconds: Floats) -> Block:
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


def _stack(blocks: list[Block]) -> pd.DataFrame:
    """Each block holds arrays of one length, and single values that are repeated beside them."""
    columns: dict[str, list[Any]] = {name: [] for name in blocks[0]}
    for block in blocks:
        length = max(len(value) for value in block.values() if isinstance(value, np.ndarray))
        for name, value in block.items():
            columns[name] += value.tolist() if isinstance(value, np.ndarray) else [value] * length
    return pd.DataFrame(columns)
