"""Tables 1 and 2 in the paper's layout, and the tables that the paper lacks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fmcure_core.shared import Table, number, subscript
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.scenario import SUBMODELS
from simstudy.summarise.labels import heading, text
from simstudy.summarise.summary import Summary

Term = tuple[str, str]
_TERMS_PER_TABLE = 7
_COUNTS = ["n", "Failed"]
_COUNTS_NOTE = (
    "n counts the fits in each row; failed fits take no part. Censored is the realised share of gaps."
)
_DROPPED_NOTE = "A dropped term counts as an estimate of 0 with a standard error of 0."
_FEWER = "*"
_FEWER_NOTE = (
    f"A value marked {_FEWER} is from fewer than n fits, as the others gave none. estimates.csv counts them."
)


def symbol(submodel: str, term: str) -> str:
    if submodel in SUBMODELS:
        letter = "\N{GREEK SMALL LETTER ALPHA}" if submodel == "incidence" else "β"
        return letter + subscript(0 if term == "Intercept" else int(term[1:]))
    return (
        {"theta": "θ", "rho": "\N{GREEK SMALL LETTER RHO}"}.get(term, term) if submodel == "frailty" else term
    )


def featured(cells: Sequence[Cell]) -> list[Term]:
    """The terms that the paper would show: all but the frailty's and the slopes that are always zero."""
    everything = [each for cell in cells for each in cell.scenario.truths if each.submodel != "frailty"]
    terms = dict.fromkeys(each[:2] for each in everything if each.truth or not each.is_slope)
    return sorted(terms, key=lambda term: (term[0], term[1] != "Intercept", len(term[1]), term[1]))


def by_scenario(
    summary: Summary,
    caption: str,
    columns: list[tuple[str, str]],
    cells_of: Callable[[Cell, str], list[str]],
    notes: Sequence[str] = (),
) -> Table:
    """A row per scenario and method under a heading per censoring label. `columns` are (group, name)."""
    labels, rows = summary.labels, list[Sequence[str] | str]()
    names, section = labels.columns[1:], None
    marked = False
    for cell in summary.cells:
        if section != (section := cell.scenario.censoring):
            rows.append(f"Censoring: {section}")
        share = summary.censored[cell.key]
        lead = [*(labels.value(cell, name) for name in names), "" if np.isnan(share) else f"{share:.1%}"]
        for method in summary.contents.fits[cell.key]:
            values = cells_of(cell, method)
            marked = marked or any(value.endswith(_FEWER) for value in values)
            rows.append([*lead, label(method), *values])
            lead = [""] * len(lead)
    header = [*map(heading, names), "Censored", "Method"]
    groups = [""] * len(header) + [group for group, _ in columns]
    caption = f"{caption} {summary.partial}".strip()
    notes = [*notes, *[_FEWER_NOTE] * marked, *labels.legend]
    return Table(header + [name for _, name in columns], rows, groups, caption, notes, len(header))


def _counts(summary: Summary, cell: Cell, method: str) -> list[str]:
    fits = summary.contents.fits[cell.key][method]
    return [str(fits.counted.sum()), str(fits.failed.sum())]


def _mark(summary: Summary, row: dict[str, Any], count: str) -> str:
    """Marks a value that only some of the row's fits gave."""
    fits = summary.contents.fits[row["scenario"]][row["method"]]
    return _FEWER * bool(0 < row[count] < fits.counted.sum())


def _with_error(value: float, error: float, decimals: int = 3) -> str:
    return number(value, decimals) + ("" if np.isnan(error) else f" ({number(error, decimals)})")


def table1(summary: Summary) -> Table:
    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = summary.rows("selection", cell, method)
        values = [
            [number(row["correct"], 2), number(row["incorrect"], 2), number(row["mse"])] for row in rows
        ]
        return [*values[0], *values[1], *_counts(summary, cell, method)]

    columns = [
        (submodel.capitalize(), name) for submodel in SUBMODELS for name in ("Correct", "Incorrect", "MSE")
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
    caption = "Variable selection and prediction accuracy."
    return by_scenario(summary, caption, columns + [("", name) for name in _COUNTS], cells_of, notes)


def _in_blocks(summary: Summary, terms: list[Term]) -> Iterator[tuple[list[Term], dict[Term, str]]]:
    """Few enough terms for a page's width. A heading holds the truth if every scenario has the same."""
    truths = [{each[:2]: each.truth for each in cell.scenario.truths} for cell in summary.cells]
    for first in range(0, len(terms), _TERMS_PER_TABLE):
        block = terms[first : first + _TERMS_PER_TABLE]
        values = {term: {each.get(term) for each in truths} for term in block}
        yield (
            block,
            {
                term: symbol(*term) + (f" = {text(*values[term])}" if len(values[term]) == 1 else "")
                for term in block
            },
        )


def _estimates(summary: Summary, cell: Cell, method: str) -> dict[Term, dict[str, Any]]:
    return {(row["submodel"], row["term"]): row for row in summary.rows("estimates", cell, method)}


def table2(summary: Summary) -> list[Table]:
    return [_table2(summary, *block) for block in _in_blocks(summary, featured(summary.cells))]


def _of_terms(
    summary: Summary,
    terms: list[Term],
    titles: dict[Term, str],
    names: tuple[str, ...],
    shown: Callable[[dict[str, Any]], list[str]],
) -> tuple[list[tuple[str, str]], Callable[[Cell, str], list[str]]]:
    """Columns and cells: `names` for each term, after its truth if that varies, and then the counts."""
    skipped = {term: int(titles[term] != symbol(*term)) for term in terms}

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows, values = _estimates(summary, cell, method), []
        for term in terms:
            row = rows.get(term)
            values += ([text(row["truth"]), *shown(row)] if row else [""] * (1 + len(names)))[skipped[term] :]
        return values + _counts(summary, cell, method)

    columns = [(titles[term], name) for term in terms for name in ("Truth", *names)[skipped[term] :]]
    return columns + [("", name) for name in _COUNTS], cells_of


def _table2(summary: Summary, terms: list[Term], titles: dict[Term, str]) -> Table:
    frailty = list(
        dict.fromkeys(
            e[:2] for cell in summary.cells for e in cell.scenario.truths if e.submodel == "frailty"
        )
    )

    def mean(row: dict[str, Any]) -> str:
        return number(row["mean"]) + _mark(summary, row, "n")

    def shown(row: dict[str, Any]) -> list[str]:
        return [mean(row), _with_error(row["ase"], row["ese"]).strip() + _mark(summary, row, "ase_n")]

    columns, of_terms = _of_terms(summary, terms, titles, ("Mean", "ASE (ESE)"), shown)

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = _estimates(summary, cell, method)
        return [mean(rows[term]) if term in rows else "" for term in frailty] + of_terms(cell, method)

    notes = [
        f"ASE is the mean standard error and ESE the standard deviation of the estimates. {_DROPPED_NOTE}",
        _COUNTS_NOTE,
    ]
    columns = [("", f"Mean {symbol(*term)}") for term in frailty] + columns
    return by_scenario(summary, "Estimates of the nonzero coefficients.", columns, cells_of, notes)


def coverage(summary: Summary) -> list[Table]:
    def shown(row: dict[str, Any]) -> list[str]:
        value = _with_error(100 * row["coverage"], 100 * row["coverage_mcse"], 1)
        return [value + _mark(summary, row, "coverage_n")]

    def table(terms: list[Term], titles: dict[Term, str]) -> Table:
        caption = "Coverage of 95% intervals, in percent, with Monte Carlo errors."
        notes = [f"{_DROPPED_NOTE} It covers only a truth of 0.", _COUNTS_NOTE]
        return by_scenario(summary, caption, *_of_terms(summary, terms, titles, ("Coverage",), shown), notes)

    estimates = summary.tables["estimates"]
    given = set(
        estimates.loc[estimates["coverage"].notna(), ["submodel", "term"]].itertuples(index=False, name=None)
    )
    terms = [term for term in [*featured(summary.cells), ("frailty", "theta")] if term in given]
    return [table(*block) for block in _in_blocks(summary, terms)]


def accuracy(summary: Summary) -> Table:
    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = summary.rows("selection", cell, method)
        values = [_with_error(row[name], row[f"{name}_mcse"]) for row in rows for name in ("mse", "exact")]
        return [*values, number(summary.rows("timing", cell, method)[0]["seconds"] * 1000, 1)]

    columns = [(submodel.capitalize(), name) for submodel in SUBMODELS for name in ("MSE", "Exact recovery")]
    caption = "Accuracy and exact recovery of the true terms, with Monte Carlo errors, and the time of a fit."
    return by_scenario(summary, caption, [*columns, ("", "Milliseconds")], cells_of)


def differences(summary: Summary) -> Table:
    first = summary.contents.methods[0]

    def cells_of(cell: Cell, method: str) -> list[str]:
        rows = [row for row in summary.rows("differences", cell, first) if row["against"] == method]
        values = [_with_error(-row[name], row[f"{name}_mcse"]) for row in rows for name in ("correct", "mse")]
        return values or [""] * 4

    columns = [(submodel.capitalize(), name) for submodel in SUBMODELS for name in ("Correct", "MSE")]
    caption = f"Each method minus {label(first)} on the same data sets, with Monte Carlo errors."
    return by_scenario(summary, caption, columns, cells_of)
