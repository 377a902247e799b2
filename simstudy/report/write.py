"""Writes everything that a study's folder shows, from its store alone."""

import warnings
from pathlib import Path

from fmcure_core.shared import Table, csv_text, render, styled
from simstudy.report import comparison, diagnostics, layout, paper_figures
from simstudy.report.page import render_page
from simstudy.store.contents import read
from simstudy.store.files import write_whole
from simstudy.store.folder import Store
from simstudy.summarise.published import compare
from simstudy.summarise.summary import Summary

#: Each figure, its resolution and its files. Only those meant for a journal are worth a slow PDF.
_FIGURES = (
    (paper_figures.figure1, 300, ("png", "pdf")),
    (paper_figures.figure2, 300, ("png", "pdf")),
    (diagnostics.heat_map, 150, ("png",)),
    (diagnostics.zip_plots, 150, ("png",)),
    (diagnostics.nested_loop, 150, ("png",)),
)
#: Only some studies have these, so one left from before a discard would mislead.
_OPTIONAL = (
    "differences.csv",
    "term_differences.csv",
    "published.csv",
    "published.md",
    "coverage.md",
    "coverage.tex",
)


def write_report(out: Path) -> Summary:
    summary = Summary(read(Store(out)))
    tables = _write_tables(out, summary)
    pictures = {}
    for draw, dpi, kinds in _FIGURES:
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
            figure, caption = draw(summary)
            images = {kind: render(figure, kind, dpi) for kind in kinds}
        for kind, content in images.items():
            write_whole(out / "figures" / f"{draw.__name__}.{kind}", content)
        pictures[draw.__name__] = images["png"], caption
    write_whole(out / "report.html", render_page(summary, tables, pictures))
    return summary


def _write_tables(out: Path, summary: Summary) -> dict[str, list[Table]]:
    frames = dict(summary.tables)
    # Times differ from run to run, so they stay out of tables/, which does not.
    write_whole(out / "timing.csv", csv_text(frames.pop("timing")))
    tables = {
        "table1": [layout.table1(summary)],
        "table2": layout.table2(summary),
        "coverage": layout.coverage(summary),
        "accuracy": [layout.accuracy(summary)],
        "differences": [layout.differences(summary)] if "differences" in frames else [],
        "published": [],
    }
    if len(published := compare(summary)):
        frames["published"] = published
        tables["published"] = [
            *comparison.verdicts(published, summary),
            *comparison.side_by_side(published, summary),
        ]

    files = {f"{name}.csv": csv_text(frame) for name, frame in frames.items()}
    for name in ("table1", "table2", "coverage", "published"):
        if tables[name]:
            files[f"{name}.md"] = "\n".join(table.markdown() for table in tables[name])
            if name != "published":
                files[f"{name}.tex"] = "".join(table.latex() for table in tables[name])
    for name, content in files.items():
        write_whole(out / "tables" / name, content)
    for name in set(_OPTIONAL) - set(files):
        (out / "tables" / name).unlink(missing_ok=True)
    return tables
