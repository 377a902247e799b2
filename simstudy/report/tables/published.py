"""The comparison with the published tables, in words and as tables."""

import pandas as pd

from fmcure_core.shared import Table, number
from simstudy.fit.methods import label
from simstudy.report.tables.rows import Row
from simstudy.report.terms import symbol
from simstudy.summarise.published import AGREES_WITHIN, CITATION, REPLICATIONS, agreement
from simstudy.summarise.summary import Summary

_NAMES = {"mse": "MSE", "ase": "ASE", "ese": "ESE"}
_METHOD = (
    "z is ours minus the published value, over their joint Monte Carlo error. The paper ran "
    f"{REPLICATIONS} replications and prints no errors, so its share comes from its own ESE for means and "
    "ESEs and from our spread otherwise, plus its rounding."
)


def _name(measure: str) -> str:
    return _NAMES.get(measure, measure.capitalize())


def verdicts(comparison: pd.DataFrame, summary: Summary) -> list[Table]:
    """A table per seed, so that a published value counts once in each."""
    if "seed" not in comparison:
        return [_verdicts(comparison, summary.partial)]
    return [
        _verdicts(rows, f"The seed is {seed}. {summary.partial}") for seed, rows in comparison.groupby("seed")
    ]


def _verdicts(comparison: pd.DataFrame, remark: str) -> Table:
    rows = []
    for row in agreement(comparison).itertuples():
        share = row.within / row.compared
        verdict = "reproduces" if share >= 0.9 else "in part" if share >= 0.5 else "does not reproduce"
        names = _name(row.measure), label(row.method), row.censoring
        values = verdict, f"{row.within} of {row.compared}", number(row.published), number(row.ours)
        rows.append(Row([*names, *values], None, row.method))
    within = int((comparison["z"].abs() <= AGREES_WITHIN).sum())
    caption = (
        f"{within} of the {len(comparison)} published values are reproduced to within "
        f"{AGREES_WITHIN:g} joint Monte Carlo errors. {remark}"
    )
    notes = [
        "A kind of figure reproduces if 90% of its values are within that distance, and in part if half are. "
        "Published and Ours are averages, of absolute values for coefficients.",
        f"Source: {CITATION}",
    ]
    header = ["Figure", "Method", "Censoring", "Verdict", "Within", "Published", "Ours"]
    return Table(header, rows, caption=caption.strip(), notes=notes, labels=4)


def side_by_side(comparison: pd.DataFrame, summary: Summary) -> list[Table]:
    tables: list[Table] = []
    places = {cell.key: place for place, cell in enumerate(summary.cells)}
    cells = {cell.key: cell for cell in summary.cells}
    ordered = comparison.sort_values("scenario", key=lambda keys: keys.map(places), kind="stable")
    for measures in (("correct", "incorrect", "mse"), ("mean", "ase", "ese")):
        lines: dict[tuple[str, ...], dict[str, list[str]]] = {}
        for row in ordered[ordered["measure"].isin(measures)].itertuples():
            what = symbol(row.submodel, row.term) if row.term else row.submodel
            lead = row.scenario, row.method, what
            lines.setdefault(lead, {})[row.measure] = [
                number(row.published),
                number(row.ours),
                f"{row.z:+.1f}",
            ]
        rows: list[list[str] | str] = []
        for (key, method, what), values in lines.items():
            if (title := summary.labels.title(cells[key])) not in rows:
                rows.append(title)
            texts = (each for measure in measures for each in values.get(measure, [""] * 3))
            rows.append(Row([label(method), what, *texts], cells[key], method))
        groups = ["", "", *(_name(measure) for measure in measures for _ in range(3))]
        caption = f"The paper's Table {len(tables) + 1} beside ours."
        tables.append(
            Table(["Method", "Of", *["Paper", "Ours", "z"] * 3], rows, groups, caption, [_METHOD], 2)
        )
    return tables
