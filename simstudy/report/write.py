"""Writes everything that a study's folder shows, from its store alone."""

import gc
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fmcure_core.shared import Table, csv_text, latex_text, styled
from simstudy.report.figures.files import FIGURES, drawing
from simstudy.report.page import render_page
from simstudy.report.tables import layout, own
from simstudy.report.tables.published import side_by_side, verdicts
from simstudy.report.tables.trust import pilot_pairs, trust_frame, trust_table
from simstudy.report.text.findings import Findings
from simstudy.report.text.methods import methods_paragraph
from simstudy.report.text.power import power_table
from simstudy.store.commands import pasteable
from simstudy.store.contents import read
from simstudy.store.files import write_whole
from simstudy.store.folder import Store
from simstudy.summarise.own_tables import own_table
from simstudy.summarise.power import Curve, power_curves, power_frames
from simstudy.summarise.published import compare
from simstudy.summarise.summary import Summary

_PRINTED = ("table1", "table2", "coverage", "performance", "measures", "trust", "power", "published")
#: The names in tables/ that a user's table cannot take.
STANDARD_TABLES = (
    *_PRINTED,
    *("estimates", "selection", "failures", "warnings", "timing", "sample_size"),
    *("differences", "term_differences", "measure_differences"),
)
#: A terminal shows the first of these tables that the study has, up to this many rows.
_HEADLINES, _MOST_LINES = ("own", "power", "trust", "selection", "performance"), 80
#: Columns of results that a table may have on the page, at 1,400 pixels.
_MOST_COLUMNS = 17


class Report(NamedTuple):
    summary: Summary
    #: For the terminal: the study's main table, and its findings.
    headline: str


def write_report(out: Path, processes: int = 1) -> Report:
    with styled(), _uncollected(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        summary = Summary(read(Store(out)))
        curves = power_curves(summary)
        names = [name for name in FIGURES if curves or name != "power"]
        with drawing(summary, names, processes) as figures:
            findings, (frames, tables) = Findings(summary, curves), _tables(summary, curves)
            printed_tables = {name: tables[name] for name in _PRINTED}
            printed_tables["power"] = [power_table(summary, curves, with_sizes=True)] if curves else []
            tables["own"] = []
            for name, asked in _own_layouts(summary).items():
                frames[name] = own_table(summary, asked["rows"], asked["terms"], asked["measures"])
                printed_tables[name] = [own.printed(summary, name, frames[name])]
                tables["own"] += printed_tables[name]
            paragraph = methods_paragraph(summary)
            files = _table_files(frames, printed_tables)
            files |= {"methods.txt": f"{paragraph}\n", "methods.tex": _as_latex(paragraph)}
            pictures = {}
            for figure in figures:
                files |= {f"figures/{figure.name}.pdf": figure.pdf, f"figures/{figure.name}.png": figure.png}
                if not figure.is_empty:
                    pictures[figure.name] = figure.png, figure.caption
        files["report.html"] = render_page(summary, findings, _narrowed(summary, tables), pictures, paragraph)
    for name, content in files.items():
        write_whole(out / name, content)
    # Only some studies have these, so one left from before a discard would mislead.
    optional = [f"tables/{name}.{kind}" for name in STANDARD_TABLES for kind in ("csv", "md", "tex")]
    for name in {*optional, "figures/power.png", "figures/power.pdf"} - set(files):
        (out / name).unlink(missing_ok=True)

    name = next(name for name in _HEADLINES if tables[name])
    table = tables[name][0]
    if table.rows[_MOST_LINES:] and name in ("own", "performance"):
        table = replace(table, rows=table.rows[:_MOST_LINES], notes=["The report has the other rows."])
    text = f"Table 1. {table.text()}" if name == "selection" else table.text()
    return Report(summary, "\n".join([text, *findings.sentences, ""]))


def _own_layouts(summary: Summary) -> dict[str, dict[str, Any]]:
    return {each["name"]: each for plan in summary.contents.plans for each in plan.config.get("tables", ())}


def _as_latex(paragraph: str) -> str:
    escaped = re.sub(r"t\\textasciicircum\{\}([\d.]*\d)", r"$t^{\1}$", latex_text(paragraph))
    return textwrap.fill(escaped, 100, break_long_words=False, break_on_hyphens=False) + "\n"


@contextmanager
def _uncollected() -> Iterator[None]:
    """Drawing makes so many objects that looking for garbage among them would take much of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _table_files(frames: dict[str, pd.DataFrame], tables: dict[str, list[Table]]) -> dict[str, str | bytes]:
    # Times differ from run to run, so they stay out of tables/, which does not.
    files: dict[str, str | bytes] = {
        f"{'' if name == 'timing' else 'tables/'}{name}.csv": csv_text(frame)
        for name, frame in frames.items()
    }
    for name, blocks in tables.items():
        if blocks:
            files[f"tables/{name}.md"] = "\n".join(table.markdown() for table in blocks)
            if name != "published":
                labels = [name, *(f"{name}-{place + 2}" for place in range(len(blocks) - 1))]
                named = (replace(table, name=each) for table, each in zip(blocks, labels, strict=True))
                files[f"tables/{name}.tex"] = "".join(table.latex() for table in named)
    return files


def _tables(summary: Summary, curves: list[Curve]) -> tuple[dict[str, pd.DataFrame], dict[str, list[Table]]]:
    frames = summary.tables | power_frames(summary, curves)
    tables = {
        "table1": (table1 := [layout.table1(summary)]),
        "selection": table1 if summary.kinds.selectors else [],
        "performance": [layout.performance(summary)],
        "measures": own.measures_table(summary),
        "warnings": own.warnings_table(summary),
        "table2": layout.table2(summary),
        "coverage": layout.coverage(summary),
        "accuracy": [layout.accuracy(summary)],
        "differences": [layout.differences(summary)] if "differences" in frames else [],
        "power": [power_table(summary, curves)] if curves else [],
        "trust": [],
        "published": [],
    }
    if pilot_pairs(summary):
        frames["trust"], tables["trust"] = trust_frame(summary), [trust_table(summary)]
    if len(published := compare(summary)):
        frames["published"] = published
        tables["published"] = [
            *verdicts(published, summary),
            *side_by_side(published, summary),
        ]
    return frames, tables


def _narrowed(summary: Summary, tables: dict[str, list[Table]]) -> dict[str, list[Table]]:
    """On the page, Table 2 has fewer terms to a block where it has more columns to a term."""
    is_wide = any(len(table.header) - table.labels > _MOST_COLUMNS for table in tables["table2"])
    return tables | {"table2": layout.table2(summary, 5) if is_wide else tables["table2"]}


def warn_of_shortfalls(summary: Summary, out: Path) -> None:
    """Warns of failed fits, dropped rows, measures that failed and work that is left."""
    contents = summary.contents
    if (measures := summary.tables["measures"])["measure_failed"].any():
        names = ", ".join(dict.fromkeys(measures.loc[measures["measure_failed"] > 0, "measure"]))
        warnings.warn(f"The measure {names} failed on some fits; tables/warnings.csv says why.", stacklevel=1)
    if failed := contents.count("failed"):
        method, fits = max(
            (pair for each in contents.fits.values() for pair in each.items()),
            key=lambda pair: pair[1].failed.sum(),
        )
        warnings.warn(
            f"{failed:,} of {contents.count('done'):,} fits failed; tables/failures.csv counts them. "
            f"For example, {method}: {fits.messages[int(fits.failed.argmax())]}",
            stacklevel=1,
        )
    if thinned := contents.count("dropped_rows"):
        warnings.warn(
            f"{thinned:,} fits dropped rows with a missing value or a gap of length zero.", stacklevel=1
        )
    if summary.partial:
        status = pasteable(["simstudy", "status", str(out)])
        warnings.warn(f"{summary.partial} For what is left, run: {status}", stacklevel=1)
