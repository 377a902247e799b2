"""Writes everything that a study's folder shows, from its store alone."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fmcure_core.shared import Table, csv_text, render, styled
from simstudy.report import comparison, layout
from simstudy.report.findings import Findings
from simstudy.report.heat_map import heat_map
from simstudy.report.nested_loop import nested_loop
from simstudy.report.page import render_page
from simstudy.report.paper_figures import figure1, figure2
from simstudy.report.power import power_table
from simstudy.report.power_figure import power
from simstudy.report.terms import has_pilot
from simstudy.report.trust import trust_frame, trust_table
from simstudy.report.zip_plots import zip_plots
from simstudy.store.contents import read
from simstudy.store.files import write_whole
from simstudy.store.folder import Store
from simstudy.summarise.power import Curve, power_curves, power_frames
from simstudy.summarise.published import compare
from simstudy.summarise.summary import Summary

#: Each figure, and the resolution of its PNG file.
_FIGURES = ((figure1, 300), (figure2, 300), (heat_map, 150), (zip_plots, 150), (nested_loop, 150))
#: Only some studies have these, so one left from before a discard would mislead.
_OPTIONAL = (
    *(f"tables/{name}.csv" for name in ("differences", "term_differences", "published", "sample_size")),
    *(f"tables/{name}.{kind}" for name in ("power", "trust") for kind in ("csv", "md", "tex")),
    *(f"tables/{name}.{kind}" for name in ("table2", "coverage") for kind in ("md", "tex")),
    "tables/published.md",
    "figures/power.png",
    "figures/power.pdf",
)
#: Columns of results that a table may have on the page, at 1,400 pixels.
_MOST_COLUMNS = 17


class Report(NamedTuple):
    summary: Summary
    #: For the terminal: the study's main table, and its findings.
    headline: str


def write_report(out: Path) -> Report:
    with styled(), _uncollected(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        summary = Summary(read(Store(out)))
        curves = power_curves(summary)
        findings, (frames, tables) = Findings(summary, curves), _tables(summary, curves)
        files = _table_files(
            frames, tables | {"power": [power_table(summary, curves, with_sizes=True)] if curves else []}
        )
        pictures = {}
        for draw, dpi in (*_FIGURES, *[(power, 300)] * bool(curves)):
            name, drawing = draw.__name__, draw(summary)
            files[f"figures/{name}.pdf"] = render(drawing.figure, "pdf")
            files[f"figures/{name}.png"] = png = render(drawing.figure, "png", dpi)
            if not drawing.is_empty:
                pictures[name] = png, drawing.caption
        files["report.html"] = render_page(summary, findings, _narrowed(summary, tables), pictures)
    for name, content in files.items():
        write_whole(out / name, content)
    for name in set(_OPTIONAL) - set(files):
        (out / name).unlink(missing_ok=True)

    own = tables["power"] or tables["trust"]
    table = own[0].text() if own else f"Table 1. {tables['table1'][0].text()}"
    return Report(summary, "\n".join([table, *findings.sentences, ""]))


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
    for name in ("table1", "table2", "coverage", "trust", "power", "published"):
        if tables[name]:
            files[f"tables/{name}.md"] = "\n".join(table.markdown() for table in tables[name])
            if name != "published":
                files[f"tables/{name}.tex"] = "".join(table.latex() for table in tables[name])
    return files


def _tables(summary: Summary, curves: list[Curve]) -> tuple[dict[str, pd.DataFrame], dict[str, list[Table]]]:
    frames = summary.tables | power_frames(summary, curves)
    tables = {
        "table1": [layout.table1(summary)],
        "table2": layout.table2(summary),
        "coverage": layout.coverage(summary),
        "accuracy": [layout.accuracy(summary)],
        "differences": [layout.differences(summary)] if "differences" in frames else [],
        "power": [power_table(summary, curves)] if curves else [],
        "trust": [],
        "published": [],
    }
    if has_pilot(summary.cells):
        frames["trust"], tables["trust"] = trust_frame(summary), [trust_table(summary)]
    if len(published := compare(summary)):
        frames["published"] = published
        tables["published"] = [
            *comparison.verdicts(published, summary),
            *comparison.side_by_side(published, summary),
        ]
    return frames, tables


def _narrowed(summary: Summary, tables: dict[str, list[Table]]) -> dict[str, list[Table]]:
    """On the page, Table 2 has fewer terms to a block where it has more columns to a term."""
    is_wide = any(len(table.header) - table.labels > _MOST_COLUMNS for table in tables["table2"])
    return tables | {"table2": layout.table2(summary, 5) if is_wide else tables["table2"]}
