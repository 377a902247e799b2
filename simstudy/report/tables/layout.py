"""Tables 1 and 2 in the paper's layout, and the tables that the paper lacks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from fmcure_core.shared import Table, number
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.report.tables.rows import FEWER, Marked, by_scenario, judged_value, percent, poor, with_error
from simstudy.report.terms import Term, estimates_of, featured, frailty_terms, name_of, symbol, with_intervals
from simstudy.summarise.evidence import DECIMALS, contests, falls_short, is_biased
from simstudy.summarise.labels import text
from simstudy.summarise.summary import Summary

_TERMS_PER_TABLE = 7
_COUNTS = [("", "n"), ("", "Failed")]
_COUNTS_NOTE = (
    "n counts the fits in each row; failed fits take no part. Censored is the realised share of gaps."
)
_DROPPED_NOTE = (
    "A dropped term counts as an estimate of 0 with a standard error of 0, unless its method gives one."
)


def _counts(summary: Summary, cell: Cell, method: str) -> list[str]:
    fits = summary.contents.fits[cell.key][method]
    return [str(fits.counted.sum()), poor(str(fits.failed.sum()), fits.failed.any())]


def fewer(summary: Summary, row: dict[str, Any], count: str) -> str:
    """Marks a value that only some of the row's fits gave."""
    fits = summary.contents.fits[row["scenario"]][row["method"]]
    return FEWER if 0 < row[count] < fits.counted.sum() else ""


def _of_submodels(summary: Summary, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A scenario that lacks one of the study's submodels has blanks for it."""
    own = {row["submodel"]: row for row in rows}
    return [own.get(name) or defaultdict(lambda: math.nan) for name in summary.submodels]


def table1(summary: Summary) -> Table:
    winners = contests(summary)

    def cells_of(cell: Cell, method: str) -> list[str]:
        values = []
        for row in _of_submodels(summary, summary.rows("selection", cell, method)):
            for measure, decimals in DECIMALS.items():
                value = number(row[measure], decimals)
                is_best = winners.get((cell.key, row["submodel"], measure)) == method
                values.append(Marked(value, "best") if is_best else value)
        return values + _counts(summary, cell, method)

    columns = [
        (each.capitalize(), name) for each in summary.submodels for name in ("Correct", "Incorrect", "MSE")
    ]
    worst = summary.tables["selection"][["correct_mcse", "incorrect_mcse", "mse_mcse"]].max()
    notes = [
        "Correct and Incorrect are the mean numbers of zero and of nonzero slopes estimated as zero.",
        _COUNTS_NOTE,
    ]
    if worst.notna().all():
        notes.append(
            "Monte Carlo errors are at most {} (Correct), {} (Incorrect) and {} (MSE).".format(
                *map(number, worst)
            )
        )
    return by_scenario(
        summary, "Variable selection and prediction accuracy.", columns + _COUNTS, cells_of, notes
    )


def _in_blocks(
    summary: Summary, terms: list[Term], most: int = _TERMS_PER_TABLE
) -> Iterator[tuple[list[Term], dict[Term, str]]]:
    """Few enough terms for a page's width. A heading holds the truth if every scenario has the same."""
    truths = [{each[:2]: each.truth for each in cell.scenario.truths} for cell in summary.cells]
    for first in range(0, len(terms), most):
        titles = {}
        for term in (block := terms[first : first + most]):
            values = {_truth(each[term]) if term in each else None for each in truths}
            titles[term] = name_of(summary, term) + (f" = {values.pop()}" if len(values) == 1 else "")
        yield block, titles


def _truth(value: float) -> str:
    return "unknown" if math.isnan(value) else text(float(f"{value:.6g}") + 0.0)


def table2(summary: Summary, most: int = _TERMS_PER_TABLE) -> list[Table]:
    return [_table2(summary, *block) for block in _in_blocks(summary, featured(summary.cells), most)]


def _of_terms(
    summary: Summary,
    terms: list[Term],
    titles: dict[Term, str],
    names: tuple[str, ...],
    shown: Callable[[dict[str, Any]], list[str]],
) -> tuple[list[tuple[str, str]], Callable[[Cell, str], list[str]]]:
    """Columns and cells: `names` for each term, after its truth if that varies, and then the counts."""
    skipped = {term: int(titles[term] != name_of(summary, term)) for term in terms}

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows, values = estimates_of(summary, cell, method), []
        for term in terms:
            row = rows.get(term)
            values += ([_truth(row["truth"]), *shown(row)] if row else [""] * (1 + len(names)))[
                skipped[term] :
            ]
        return values + _counts(summary, cell, method)

    columns = [(titles[term], name) for term in terms for name in ("Truth", *names)[skipped[term] :]]
    return columns + _COUNTS, cells_of


def _table2(summary: Summary, terms: list[Term], titles: dict[Term, str]) -> Table:
    frailty = frailty_terms(summary)

    def mean(row: dict[str, Any]) -> str:
        return biased(number(row["mean"]) + fewer(summary, row, "n"), row)

    def shown(row: dict[str, Any]) -> list[str]:
        return [mean(row), with_error(row["ase"], row["ese"]).strip() + fewer(summary, row, "ase_n")]

    columns, of_terms = _of_terms(summary, terms, titles, ("Mean", "ASE (ESE)"), shown)

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = estimates_of(summary, cell, method)
        return [mean(rows[term]) if term in rows else "" for term in frailty] + of_terms(cell, method)

    notes = [
        "ASE is the mean standard error and ESE the standard deviation of the estimates.",
        *([_DROPPED_NOTE] if summary.kinds.selectors else []),
        _COUNTS_NOTE,
    ]
    columns = [("", f"Mean {symbol(*term)}") for term in frailty] + columns
    return by_scenario(summary, "Estimates of the nonzero coefficients.", columns, cells_of, notes)


def covered(summary: Summary, row: dict[str, Any]) -> str:
    value = percent(row["coverage"], row["coverage_mcse"]) + fewer(summary, row, "coverage_n")
    return judged_value(value, "coverages", falls_short(row), -row["coverage"])


def biased(value: str, row: dict[str, Any]) -> str:
    return judged_value(value, "means", is_biased(row), abs(row["bias"]) / max(row["ese"], 1e-300))


def performance(summary: Summary) -> Table:
    def rows_of(cell: Cell, method: str) -> Iterator[list[str]]:
        for row in summary.rows("estimates", cell, method):
            # An oracle is told which slopes are zero, and so does not estimate them.
            is_told = method in summary.kinds.oracles and row["truth"] == row["selected"] == 0
            if row["n"] and not is_told:
                yield [
                    name_of(summary, (row["submodel"], row["term"])),
                    _truth(row["truth"]),
                    biased(with_error(row["bias"], row["bias_mcse"]), row),
                    *(number(row[name]) for name in ("ese", "rmse")),
                    covered(summary, row),
                    percent(row["rejection"], row["rejection_mcse"]),
                    str(row["n"]),
                ]

    names = ("Term", "Truth", "Bias", "ESE", "RMSE", "Coverage", "Rejection", "n")
    notes = [
        "ESE is the standard deviation of the estimates. Coverage is of 95% intervals and rejection is at "
        "the 5% level, both in percent; where the truth is 0, rejection is the type I error. n counts the "
        "fits that gave an estimate. Censored is the realised share of gaps."
    ]
    caption = "Performance for each term, with Monte Carlo errors in brackets."
    table = by_scenario(summary, caption, [("", name) for name in names], rows_of, notes)
    return replace(table, labels=table.labels + 1)


def coverage(summary: Summary, most: int = _TERMS_PER_TABLE) -> list[Table]:
    def table(terms: list[Term], titles: dict[Term, str]) -> Table:
        caption = "Coverage of 95% intervals, in percent, with Monte Carlo errors."
        notes = [_COUNTS_NOTE]
        if summary.kinds.selectors:
            notes.insert(0, f"{_DROPPED_NOTE} An error of 0 covers only a truth of 0.")
        parts = _of_terms(summary, terms, titles, ("Coverage",), lambda row: [covered(summary, row)])
        return by_scenario(summary, caption, *parts, notes)

    return [table(*block) for block in _in_blocks(summary, with_intervals(summary), most)]


def accuracy(summary: Summary) -> Table:
    shown = {"mse": "MSE"} | ({"exact": "Exact recovery"} if summary.kinds.selectors else {})

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = _of_submodels(summary, summary.rows("selection", cell, method))
        values = [with_error(row[name], row[f"{name}_mcse"]) for row in rows for name in shown]
        return [*values, number(summary.rows("timing", cell, method)[0]["seconds"] * 1000, 1)]

    columns = [(each.capitalize(), name) for each in summary.submodels for name in shown.values()]
    caption = "The accuracy of each submodel's slopes, with Monte Carlo errors, and the time of a fit."
    return by_scenario(summary, caption, [*columns, ("", "Milliseconds")], cells_of)


def differences(summary: Summary) -> Table:
    first = summary.contents.methods[0]
    shown = ({"correct": "Correct"} if summary.kinds.selectors else {}) | {"mse": "MSE"}
    columns = [(each.capitalize(), name) for each in summary.submodels for name in shown.values()]

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = _of_submodels(
            summary, [row for row in summary.rows("differences", cell, first) if row["against"] == method]
        )
        values = [with_error(-row[name], row[f"{name}_mcse"]) for row in rows for name in shown]
        return values

    caption = f"Each method minus {label(first)} on the same data sets, with Monte Carlo errors."
    return by_scenario(summary, caption, columns, cells_of)
