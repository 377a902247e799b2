"""`fmcure analyse`: the tables and the figure of the paper's application, for any data."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.cli.config import OWN_KEYS
from fmcure_core.cli.inputs import fit_options, read_data
from fmcure_core.comparison import method_label, side_by_side
from fmcure_core.data.columns import column, numbers
from fmcure_core.output.style import render
from fmcure_core.output.tables import Table, csv_text

_FILES = [f"{table}.{kind}" for table in ("table3", "tableD1") for kind in ("md", "tex", "csv")]
_FILES += ["figure3.pdf", "figure3.png"]


def analyse(data: Path, config: dict[str, Any], out: Path) -> Iterator[tuple[Table, bool]]:
    """Writes each result as soon as it exists, and yields each table with whether its fit converged."""
    options = {key: value for key, value in config.items() if key not in OWN_KEYS}
    group, scaled = config.get("group"), config.get("standardize") or []
    as_read = read_data(data, options, also=[*scaled, *([] if group is None else [group])])
    frame, notes = _standardize(as_read, scaled)
    arguments = fit_options(options)

    def save(name: str, content: str | bytes) -> None:
        out.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content.encode() if isinstance(content, str) else content)

    for name, frailty, words in (("table3", "constant", "constant"), ("tableD1", "ar1", "AR(1)")):
        if frailty == "ar1" and arguments.get("estimator") == "marginal":
            return
        fit = fm.fit(frame, frailty=frailty, **arguments)
        fits: list[fm.Fit | fm.Selection] = [fit]
        if fit.converged:
            fits += [fit.select("alasso"), fit.select("scad")]
            if config.get("bootstrap"):
                fits = [each.bootstrap(config["bootstrap"], config.get("seed", 0)) for each in fits]
        table = side_by_side(fits, f"Unpenalized and penalized estimates of the {words} frailty model.")
        table = replace(table, notes=[*notes, *table.notes])
        tidy = [
            each.coefficients.assign(
                method=method_label(each),
                status=each.status,
                theta=each.theta,
                rho=each.rho,
                standardized=lambda rows: [_mentions(term, scaled) for term in rows["term"]],
            )
            for each in fits
        ]
        if frailty == "constant":  # An earlier analysis's files would pass for part of this one.
            for file in _FILES:
                (out / file).unlink(missing_ok=True)
        save(f"{name}.md", table.markdown())
        save(f"{name}.tex", table.latex())
        save(f"{name}.csv", csv_text(pd.concat(tidy)))
        yield table, fit.converged
        if frailty == "constant":
            figure = fm.plot_survival(fit, as_read, group)
            for kind in ("pdf", "png"):
                save(f"figure3.{kind}", render(figure, kind))


def _standardize(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """A copy with the columns standardized, and the note that a table of its effects needs."""
    frame, units = frame.copy(), []
    for name in dict.fromkeys(names):
        present = column(frame, name, "standardize").dropna()
        values = pd.Series(numbers(present), index=present.index)
        frame[name] = (values - values.mean()) / (values.std() or 1.0)
        units.append(f"{name} ({values.std():.3g})")
    note = (
        f"These are centred, and their effects are per standard deviation over the rows: {', '.join(units)}."
    )
    return frame, [note] if units else []


def _mentions(term: str, columns: list[str]) -> bool:
    return any(re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", term) for name in columns)
