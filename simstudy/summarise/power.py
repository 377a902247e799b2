"""Power against m and the type I error, for each method and each combination of the other settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.fit.cell import Cell
from simstudy.identity import digest
from simstudy.summarise.evidence import FEWEST
from simstudy.summarise.measures import mean_of
from simstudy.summarise.sample_size import SampleSize, smallest_size
from simstudy.summarise.summary import Summary

Term = tuple[str, str]
LEVEL = 0.05


class Rate(NamedTuple):
    """How often a test rejects. A failed fit is among the `n`, and has not rejected."""

    rejected: int = 0
    n: int = 0
    failed: int = 0
    #: Of the `failed`, those that converged but gave no p-value.
    untested: int = 0

    def share(self, converged: bool = False) -> tuple[float, float]:
        """With its Monte Carlo error."""
        scores = np.arange(self.n - self.failed * converged) < self.rejected
        value, mcse, _ = mean_of(scores[:, None].astype(float), proportion=True)
        return float(value[0]), float(mcse[0])


class Point(NamedTuple):
    cell: Cell
    power: Rate
    #: In the twin scenario, which lacks the effect.
    null: Rate


@dataclass(frozen=True, eq=False)
class Curve:
    term: Term
    effect: float
    target: float
    method: str
    #: By ascending m.
    points: list[Point]

    @cached_property
    def counted(self) -> list[Point]:
        """A size that has barely begun must not overrule the others."""
        fewest = FEWEST if any(each.power.n >= FEWEST for each in self.points) else 1
        return [each for each in self.points if each.power.n >= fewest]

    @cached_property
    def size(self) -> SampleSize:
        counts = [(cell.scenario.m, rate.rejected, rate.n, rate.failed) for cell, rate, _ in self.counted]
        m, rejected, n, failed = np.array(counts, dtype=float).reshape(-1, 4).T
        return smallest_size(m, rejected, n, self.target, failed)


def power_curves(summary: Summary) -> list[Curve]:
    """Empty unless a power study was run. For each term, the latest target holds."""
    asked: dict[Term, tuple[float, set[str]]] = {}
    for plan in summary.contents.plans:
        if (power := plan.config.get("power") or {}).get("target") is not None:
            term = power["term"][0], power["term"][1]
            asked[term] = power["target"], asked.get(term, (0, set()))[1] | set(plan.cells)
    curves = []
    for term, (target, keys) in asked.items():
        families: dict[tuple[str, float], dict[int, Cell]] = {}
        for cell in (each for each in summary.cells if each.key in keys):
            families.setdefault(_family(cell, term), {})[cell.scenario.m] = cell
        for (family, effect), cells in families.items():
            twins = families.get((family, 0.0), {})
            # A scenario without the effect stands alone only if it is nobody's twin.
            if not effect and sum(other == family for other, _ in families) > 1:
                continue
            for method in summary.contents.methods:
                points = [
                    Point(
                        cell,
                        _rate(summary, cell if effect else None, method, term),
                        _rate(summary, twins.get(m), method, term),
                    )
                    for m, cell in sorted(cells.items())
                    if method in summary.contents.fits[cell.key]
                ]
                if points:
                    curves.append(Curve(term, effect, target, method, points))
    return curves


def _family(cell: Cell, term: Term) -> tuple[str, float]:
    """All that defines a scenario but m and the effect; and the effect."""
    apart = {"m", "alpha", "beta", "incidence.Intercept", ".".join(term)}
    if cell.scenario.target is not None:  # It solves for mu anew in each scenario.
        apart.add("mu")
    apart |= {f"estimands.{name}" for name in cell.scenario.estimands}
    apart |= {name for name in cell.settings if name.startswith(("incidence.", "latency.", "death.effects."))}
    effect = cell.scenario.truth_of(term)
    truths = (cell.scenario.with_truths({term: 0.0}) if effect else cell.scenario).truths
    settings = {name: value for name, value in cell.settings.items() if name not in apart}
    return digest([settings, [list(each) for each in truths if each.submodel != "other"]]), effect


def _rate(summary: Summary, cell: Cell | None, method: str, term: Term) -> Rate:
    """Empty where there is no test: without p-values, or for an oracle, which is told of a zero."""
    if cell is None or (fits := summary.contents.fits[cell.key].get(method)) is None:
        return Rate()
    place = [each[:2] for each in cell.scenario.truths].index(term)
    p_values = fits.values["p_value"][fits.counted, place]
    is_told = method in summary.kinds.oracles and cell.scenario.truths[place].truth == 0
    if is_told or (len(p_values) and np.isnan(p_values).all()):
        return Rate()
    untested = int(np.isnan(p_values).sum())
    return Rate(
        int((p_values < LEVEL).sum()), int(fits.done.sum()), int(fits.failed.sum()) + untested, untested
    )


def power_frames(summary: Summary, curves: list[Curve]) -> dict[str, pd.DataFrame]:
    """The tidy tables, by file name."""
    rows, sizes = [], []
    for curve in curves:
        what = {"method": curve.method, "submodel": curve.term[0], "term": curve.term[1]}
        effect = {"truth": curve.effect}
        for cell, power, null in curve.points:
            ends = {"censored": summary.censored[cell.key], "scenario": cell.key}
            rates = _columns("power", power, "") | _columns("type1", null, "type1_")
            rows.append(summary.labels.identify(cell) | what | effect | rates | ends)
        lead, size = summary.labels.identify(curve.points[0].cell), curve.size
        found = {"target": curve.target, "grid": size.where, "smallest_m": size.m}
        limits = {"lower": size.lower, "upper": size.upper}
        sizes.append({name: lead[name] for name in lead if name != "m"} | what | effect | found | limits)
    return {"power": pd.DataFrame(rows), "sample_size": pd.DataFrame(sizes)} if curves else {}


def _columns(name: str, rate: Rate, prefix: str) -> dict[str, Any]:
    names = (
        name,
        f"{name}_mcse",
        f"{name}_converged",
        f"{name}_converged_mcse",
        f"{prefix}n",
        f"{prefix}failed",
    )
    return dict(zip(names, (*rate.share(), *rate.share(True), rate.n, rate.failed), strict=True))
