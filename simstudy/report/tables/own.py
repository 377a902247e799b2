"""The user's own tables and measures, and the fits' warnings, for print."""

from typing import Any

import pandas as pd

from fmcure_core.shared import Table, number
from simstudy.fit.methods import label
from simstudy.report.tables.rows import Row, by_scenario, percent, with_error
from simstudy.summarise.labels import heading, text
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS, PROPORTIONS
from simstudy.summarise.summary import Summary

_MOST_WARNINGS = 300
_HEADINGS = {
    "ese": "ESE",
    "ase": "ASE",
    "rmse": "RMSE",
    "mse": "MSE",
    "fdr": "FDR",
    "term_mse": "MSE",
    "model_se": "Model SE",
}


def _heading(column: str) -> str:
    """Settings and the user's own measures keep their spelling."""
    if column not in (*OF_TERMS, *OF_SUBMODELS, *_HEADINGS, "method", "term", "truth", "failed"):
        return heading(column)
    words = _HEADINGS.get(column, column.replace("_", " ").capitalize())
    return f"{words} (%)" if column in PROPORTIONS else words


def printed(summary: Summary, name: str, frame: pd.DataFrame) -> Table:
    """`frame` is from `own_table`."""
    columns = [each for each in frame.columns if not each.endswith("_mcse")]
    measures = [each for each in columns if f"{each}_mcse" in frame]
    lead = [each for each in columns if each not in (*measures, "truth", "n", "failed")]

    def cell(row: dict[str, Any], column: str) -> str:
        if column in measures:
            return (percent if column in PROPORTIONS else with_error)(row[column], row[f"{column}_mcse"])
        if column == "method":
            return label(row[column])
        return (
            number(row[column]) if column == "truth" else text(None if pd.isna(row[column]) else row[column])
        )

    rows, before = [], list[str]()
    for row in frame.to_dict("records"):
        values = [cell(row, column) for column in columns]
        # A label is printed only where it, or one to its left, changes.
        same = 0
        while before and same < len(lead) - 1 and values[same] == before[same]:
            same += 1
        rows.append([""] * same + values[same:])
        before = values
    header = list(map(_heading, columns))
    caption = f"{name[0].upper()}{name[1:]}, with Monte Carlo errors in brackets. {summary.partial}".strip()
    return Table(header, rows, caption=caption, notes=summary.labels.notes, labels=len(lead))


def measures_table(summary: Summary) -> list[Table]:
    given = summary.tables["measures"].query("n > 0")["measure"]
    names = [name for name in dict.fromkeys(given) if not name.startswith("rmse.")]

    def cells_of(cell: Any, method: str) -> list[str]:
        own = {
            row["measure"]: with_error(row["mean"], row["mean_mcse"])
            for row in summary.rows("measures", cell, method)
        }
        return [own.get(name, "") for name in names]

    columns = [
        (group, key) if key else ("", group) for group, _, key in (name.partition(".") for name in names)
    ]
    caption = "The means of the study's own measures, with Monte Carlo errors in brackets."
    return [by_scenario(summary, caption, columns, cells_of)] if names else []


def warnings_table(summary: Summary) -> list[Table]:
    rows = [
        Row(["", label(method), f"{row['fits']} of {row['of']}", row["warning"]], cell, method, 1)
        for cell in summary.cells
        for method in summary.contents.fits[cell.key]
        for row in summary.rows("warnings", cell, method)
    ]
    notes = (
        [f"{len(rows) - _MOST_WARNINGS:,} more rows are in tables/warnings.csv."]
        if rows[_MOST_WARNINGS:]
        else []
    )
    return (
        [Table(["", "Method", "Fits", "Warning"], rows[:_MOST_WARNINGS], notes=notes, labels=4)]
        if rows
        else []
    )
