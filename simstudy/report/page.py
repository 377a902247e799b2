"""report.html: one file that needs nothing else, and no scripts."""

import base64
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from itertools import count
from typing import NamedTuple

import jinja2

from fmcure_core.shared import Table
from simstudy.fit.methods import label
from simstudy.fit.outcome import STATUSES
from simstudy.generate.generators import generator_of
from simstudy.report.tables.rows import Row, keep_worst_marks
from simstudy.report.terms import judged, name_of
from simstudy.report.text import design
from simstudy.report.text.findings import Findings
from simstudy.store.commands import pasteable
from simstudy.summarise.progress import latest_plans
from simstudy.summarise.summary import Summary

_MOST_FAILURES = 300


class Section(NamedTuple):
    """Rows under one heading, each with its method's place. The filters hide it when they hide them all."""

    heading: str
    rows: list[tuple[Sequence[str], str]]


def render_page(
    summary: Summary,
    findings: Findings,
    tables: dict[str, list[Table]],
    pictures: dict[str, tuple[bytes, str]],
    paragraph: str,
) -> str:
    """`pictures` are PNG files with their captions."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    folder, contents, plans = files("simstudy.report"), summary.contents, latest_plans(summary.contents)
    template = environment.from_string(folder.joinpath("page.html.jinja").read_text("utf-8"))
    scenarios = [cell.scenario for cell in summary.cells]
    tables = tables | {"findings": [findings.table], "failures": [failures(summary)]}
    return template.render(
        name=" and ".join(dict.fromkeys(str(plan.config["name"]) for plan in plans)),
        aims=list(dict.fromkeys(plan.config["aims"] for plan in plans if plan.config["aims"])),
        summary=summary,
        contents=contents,
        findings=findings,
        settings=design.settings(summary),
        methods=design.methods(summary),
        titles=[summary.labels.title(cell, brief=True) for cell in summary.cells],
        pilots=[each for each in scenarios if generator_of(each).fitted],
        paragraph=paragraph,
        submodels=list(dict.fromkeys(each.submodel for scenario in scenarios for each in scenario.truths)),
        estimands=[
            name_of(summary, term) for term in judged(summary, "mean") if term[0] in ("frailty", "other")
        ],
        numbers={"Table": count(1), "Figure": count(1)},
        tables={name: [_for_page(summary, table) for table in own] for name, own in tables.items()},
        pictures={
            name: (base64.b64encode(png).decode(), caption) for name, (png, caption) in pictures.items()
        },
        commands=list(dict.fromkeys(pasteable(shlex.split(plan.command)) for plan in plans)),
        versions=list(
            dict.fromkeys(
                ", ".join(" ".join(pair) for pair in plan.versions.items()) for plan in contents.plans
            )
        ),
    )


def _for_page(summary: Summary, table: Table) -> tuple[Table, list[Section]]:
    """A scenario's columns become a heading, so that results come first even on a phone."""
    places = {cell.key: place for place, cell in enumerate(summary.cells)}
    lead = max((row.lead for row in table.rows if isinstance(row, Row)), default=0)
    sections, cell = [Section("", [])], None
    for row in table.rows:
        if isinstance(row, str):
            sections.append(Section(row, []))
        elif not isinstance(row, Row):
            sections[-1].rows.append((row, ""))
        else:
            if lead and row.cell and cell is not (cell := row.cell):
                share = f"; {row[lead - 1]} censored" if row[lead - 1] else ""
                sections.append(Section(summary.labels.title(row.cell) + share, []))
            classes = f"m m{summary.contents.methods.index(row.method)}"
            sections[-1].rows.append(
                (row[lead:], classes + (f" s s{places[row.cell.key]}" if row.cell else ""))
            )
    notes = [*table.notes, *keep_worst_marks(table.rows)]
    narrow = replace(
        table, header=table.header[lead:], groups=table.groups[lead:], labels=table.labels - lead, notes=notes
    )
    return narrow, [each for each in sections if each.rows]


def failures(summary: Summary) -> Table:
    rows = []
    for cell in summary.cells:
        for method, fits in summary.contents.fits[cell.key].items():
            counts, first = Counter(fits.status[fits.failed].tolist()), {}
            for index in sorted(fits.messages, reverse=True):
                first[fits.status[index]] = index
            for code, number in sorted(counts.items()):
                values = [
                    label(method),
                    STATUSES[code],
                    f"{number} of {fits.done.sum()}",
                    str(first[code] + 1),
                ]
                rows.append(Row(["", *values, fits.messages[first[code]]], cell, method, 1))
    more = len(rows) - _MOST_FAILURES
    notes = [f"{more:,} more rows are in tables/failures.csv."] if more > 0 else []
    header = ["", "Method", "Status", "Fits", "First replication", "Its message"]
    return Table(header, rows[:_MOST_FAILURES], notes=notes, labels=len(header))
