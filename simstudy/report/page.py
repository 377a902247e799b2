"""report.html: one file that needs nothing else."""

import base64
from collections import Counter
from importlib.resources import files

import jinja2

from fmcure_core.shared import Table
from simstudy.fit.methods import BUILT_IN, label
from simstudy.fit.outcome import STATUSES
from simstudy.summarise.labels import text
from simstudy.summarise.progress import latest_plans
from simstudy.summarise.summary import Summary

_MOST_FAILURES = 300


def render_page(
    summary: Summary, tables: dict[str, list[Table]], pictures: dict[str, tuple[bytes, str]]
) -> str:
    """`pictures` are PNG files with their captions."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(
        files("simstudy.report").joinpath("page.html.jinja").read_text("utf-8")
    )
    contents, plans = summary.contents, latest_plans(summary.contents)
    references = {name: method for plan in contents.plans for name, method in plan.methods.items()}
    return template.render(
        name=" and ".join(dict.fromkeys(str(plan.config["name"]) for plan in plans)),
        aims=list(dict.fromkeys(plan.config["aims"] for plan in plans if plan.config["aims"])),
        summary=summary,
        contents=contents,
        settings=_settings(summary),
        own_generator=any(cell.scenario.generator for cell in summary.cells),
        estimands=list(
            dict.fromkeys(e.term for c in summary.cells for e in c.scenario.truths if e.submodel == "other")
        ),
        methods=[
            (name, label(name), None if name in BUILT_IN else references[name]) for name in contents.methods
        ],
        tables=tables,
        failures=failures(summary),
        pictures={
            name: (base64.b64encode(png).decode(), caption) for name, (png, caption) in pictures.items()
        },
        commands=list(dict.fromkeys(plan.command for plan in plans)),
        versions=list(
            dict.fromkeys(
                ", ".join(" ".join(pair) for pair in plan.versions.items()) for plan in contents.plans
            )
        ),
    )


def _settings(summary: Summary) -> dict[str, str]:
    names = dict.fromkeys(name for cell in summary.cells for name in cell.settings)
    return {
        name: "; ".join(dict.fromkeys(text(cell.settings.get(name)) for cell in summary.cells))
        for name in names
    }


def failures(summary: Summary) -> Table:
    rows = []
    for cell in summary.cells:
        for method, fits in summary.contents.fits[cell.key].items():
            counts, first = Counter(fits.status[fits.failed].tolist()), {}
            for index in sorted(fits.messages, reverse=True):
                first[fits.status[index]] = index
            for code, count in sorted(counts.items()):
                names = summary.labels.title(cell), label(method), STATUSES[code]
                rows.append(
                    [
                        *names,
                        f"{count} of {fits.done.sum()}",
                        str(first[code] + 1),
                        fits.messages[first[code]],
                    ]
                )
    notes = [f"{len(rows) - _MOST_FAILURES:,} more rows are in tables/failures.csv."] * (
        len(rows) > _MOST_FAILURES
    )
    header = ["Scenario", "Method", "Status", "Fits", "First replication", "Its message"]
    return Table(header, rows[:_MOST_FAILURES], notes=notes, labels=len(header))
