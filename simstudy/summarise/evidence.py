"""When a result is beyond its Monte Carlo error. Every mark and finding in a report goes by these rules."""

from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

from fmcure_core.shared import number
from simstudy.fit.cell import Cell
from simstudy.summarise.summary import Summary

#: With fewer fits, a Monte Carlo error is itself too uncertain to judge by.
FEWEST = 10
NOMINAL = 0.95
#: In standard deviations of the estimate. Enough replications would find any smaller bias too.
SLIGHT_BIAS = 0.1
#: The measures on which methods are ranked, and the sign of an improvement.
RANKED = {"correct": 1, "incorrect": -1, "mse": -1}
#: As tables print them. A method is never called better than one with the same printed value.
DECIMALS = {"correct": 2, "incorrect": 2, "mse": 3}
#: The chance of a false alarm on each side.
TAIL = 0.025


def _margin(mcse: float, n: int, tests: int = 1) -> float:
    """Half of the 95% Monte Carlo interval."""
    return float(stdtrit(n - 1, 1 - TAIL / tests) * mcse) if n >= FEWEST else np.inf


def too_few(count: int, n: int, chance: float, tests: int = 1) -> bool:
    """By the exact binomial test."""
    return n >= FEWEST and bool(bdtr(count, n, chance) < TAIL / tests)


def falls_short(row: dict[str, Any]) -> bool:
    """Of a row of the estimates. Its `tests`, if it has any, share the chance of a false alarm."""
    n = row["coverage_n"]
    return n > 0 and too_few(round(row["coverage"] * n), n, NOMINAL, row.get("tests", 1))


def is_biased(row: dict[str, Any]) -> bool:
    return bool(
        abs(row["bias"])
        > max(_margin(row["bias_mcse"], row["n"], row.get("tests", 1)), SLIGHT_BIAS * row["ese"])
    )


def share_interval(count: int, n: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval, which agrees with `too_few`."""
    low = betaincinv(count, n - count + 1, TAIL) if count else 0.0
    return low, betaincinv(count + 1, n - count, 1 - TAIL) if count < n else 1.0


def contests(summary: Summary) -> dict[tuple[str, str, str], str | None]:
    """The clear winner, if any, by scenario, submodel and measure. Without rivals there is no key."""
    found: dict[tuple[str, str, str], str | None] = {}
    for cell in summary.cells:
        for submodel in cell.scenario.submodels:
            for measure in RANKED:
                if len(names := rivals(summary, cell, submodel, measure)) > 1:
                    winners = (one for one in names if _beats(summary, cell, submodel, measure, one, names))
                    found[cell.key, submodel, measure] = next(winners, None)
    return found


def rivals(summary: Summary, cell: Cell, submodel: str, measure: str) -> list[str]:
    """A method that keeps every term never drops one wrongly, so only selectors compete on the counts."""
    return [
        name
        for name in summary.contents.fits[cell.key]
        if name not in summary.kinds.oracles
        and (measure == "mse" or name in summary.kinds.selectors)
        and summary.rows("selection", cell, name)[cell.scenario.submodels.index(submodel)]["n"] >= FEWEST
    ]


def _beats(summary: Summary, cell: Cell, submodel: str, measure: str, one: str, names: list[str]) -> bool:
    place = cell.scenario.submodels.index(submodel)

    def is_ahead(other: str) -> bool:
        first, second = sorted((one, other), key=names.index)
        row = [each for each in summary.rows("differences", cell, first) if each["against"] == second][place]
        gain = RANKED[measure] * row[measure] * (1 if first == one else -1)
        # A count that has hardly varied yet understates its error, and equal fits differ by rounding.
        floor = 1e-6 if measure == "mse" else 1 / max(row["n"], 1)
        # With failures the shared data sets may disagree with the table, and a winner must lead in both.
        own, theirs = (summary.rows("selection", cell, name)[place][measure] for name in (one, other))
        margin = _margin(max(row[f"{measure}_mcse"], floor), row["n"])
        looks_ahead = (
            RANKED[measure]
            * (float(number(own, DECIMALS[measure])) - float(number(theirs, DECIMALS[measure])))
            > 0
        )
        return bool(gain > margin and looks_ahead)

    return all(is_ahead(other) for other in names if other != one)
