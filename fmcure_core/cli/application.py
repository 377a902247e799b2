"""`fmcure analyse`: the tables and the figure of the paper's application, for any data."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.cli.config import OWN_KEYS
from fmcure_core.cli.inputs import fit_options, read_data
from fmcure_core.formula.encoding import Encoding
from fmcure_core.io.columns import column, is_missing, numbers
from fmcure_core.output.comparison import side_by_side
from fmcure_core.output.style import render
from fmcure_core.output.tables import Table, csv_text
from fmcure_core.results.estimate import inner
from fmcure_core.selection.direct.choose import MOST_COLUMNS

_FILES = [f"{table}.{kind}" for table in ("table3", "tableD1") for kind in ("md", "tex", "csv")]
_FILES += ["figure3.pdf", "figure3.png"]


class Prepared(NamedTuple):
    as_read: pd.DataFrame
    #: With the columns of `standardize` changed, which `notes` says.
    frame: pd.DataFrame
    #: For `fm.fit`.
    arguments: dict[str, Any]
    notes: list[str]


def prepared(data: Path, config: dict[str, Any]) -> Prepared:
    options = {key: value for key, value in config.items() if key not in OWN_KEYS}
    group, scaled = config.get("group"), config.get("standardize") or []
    as_read = read_data(data, options, also=[*scaled, *([] if group is None else [group])])
    encoding = Encoding.parse(
        as_read, {"latency": options.get("latency")}, offset=options.get("offset"), most=MOST_COLUMNS
    )
    if any(name in scaled for offset in encoding.offsets for name in offset.columns):
        raise ValueError("standardize names the offset, whose scale is part of the model. Leave it out.")
    frame, notes = _standardize(as_read, scaled, options.get("weights"))
    return Prepared(as_read, frame, fit_options(options), notes)


def analyse(data: Path, config: dict[str, Any], out: Path) -> Iterator[tuple[Table, bool]]:
    """Writes each result as soon as it exists, and yields each table with whether its fit converged."""
    as_read, frame, arguments, notes = prepared(data, config)
    group, scaled = config.get("group"), config.get("standardize") or []
    selecting = {
        key: config[key] for key in ("keep", "whole_terms", "criterion") if config.get(key) is not None
    }
    first = arguments.pop("frailty", "constant")

    def save(name: str, content: str | bytes) -> None:
        out.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content.encode() if isinstance(content, str) else content)

    for name, frailty in (("table3", first), ("tableD1", "ar1")):
        fit = fm.fit(frame, frailty=frailty, **arguments)
        fits: list[fm.Fit | fm.Selection] = [fit]
        if fit.converged:
            fits += [fit.select(penalty, **selecting) for penalty in ("alasso", "scad")]
            if config.get("bootstrap"):
                drawing = config["bootstrap"], config.get("seed", 0), config.get("n_jobs", 1)
                fits = [each.bootstrap(*drawing) for each in fits]
        analysis = inner(fit).analysis
        table = side_by_side(
            fits, f"Unpenalized and penalized estimates of the model with {analysis.frailty.label}."
        )
        encoding = analysis.gaps.encoding
        sources = {
            (own, column.name): column.sources for own in encoding.designs for column in encoding.coded(own)
        }
        table = replace(table, notes=[*notes, *table.notes])
        tidy = [
            each.coefficients.assign(
                method=each.label,
                status=each.status,
                theta=each.theta,
                rho=each.rho,
                standardized=[not set(scaled).isdisjoint(sources.get(term, ())) for term in analysis.terms],
            )
            for each in fits
        ]
        if name == "table3":  # An earlier analysis's files would pass for part of this one.
            for file in _FILES:
                (out / file).unlink(missing_ok=True)
        save(f"{name}.md", table.markdown())
        save(f"{name}.tex", table.latex())
        save(f"{name}.csv", csv_text(pd.concat(tidy)))
        # The marginal estimator's Table D1 came later, and may not change the exit status of an old analysis.
        is_extra = arguments.get("estimator") == "marginal"
        yield table, fit.converged or (is_extra and name == "tableD1")
        if name == "table3":
            if "background" not in arguments:
                figure = fm.plot_survival(fit, as_read, group)
                for kind in ("pdf", "png"):
                    save(f"figure3.{kind}", render(figure, kind))
            if "frailty" in config or "death" in arguments or (is_extra and fit.n_gaps == fit.n_subjects):
                return


def _standardize(
    frame: pd.DataFrame, names: list[str], weights: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """A copy with the columns standardized, and the note that a table of its effects needs."""
    frame, units = frame.copy(), []
    for name in dict.fromkeys(names):
        present = ~is_missing(column(frame, name, "standardize"))
        values = pd.Series(np.nan, index=frame.index)
        values[present] = numbers(frame[name][present])
        frame[name] = (values - values.mean()) / (values.std() or 1.0)
        units.append(f"{name} ({values.std():.3g})")
    rows = "the rows" if weights is None else "the rows, unweighted"
    note = f"Standardized columns have effects per standard deviation over {rows}: {', '.join(units)}."
    return frame, [note] if units else []
