"""What `fmcure fit` and `fmcure select` do with their result."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pandas as pd

import fmcure_core as fm
from fmcure_core.api.result import Result
from fmcure_core.cautions import CODES, warn, with_code
from fmcure_core.cli.predicting import read_times
from fmcure_core.formula.encoding import Encoding
from fmcure_core.io.columns import is_number
from fmcure_core.output.comparison import side_by_side
from fmcure_core.output.style import render
from fmcure_core.output.tables import Table, csv_text, number
from fmcure_core.results.estimate import inner

NOT_CONVERGED = 3


@dataclass(frozen=True)
class Showing:
    bootstrap: int | None
    seed: int
    n_jobs: int
    kind: str
    plots: Path | None
    by: str | None
    save: Path | None
    level: float | None
    contrast: str | None
    outcome: str | None
    times: tuple[str, ...]
    levels: tuple[str, ...]

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Showing":
        showing = cls(**{name: options.pop(name) for name in cls.__dataclass_fields__})
        if showing.by and not showing.plots:
            raise ValueError("--by splits a figure, so it needs --plots FOLDER.")
        if not showing.contrast and (
            idle := [name for name in ("outcome", "times", "levels") if getattr(showing, name)]
        ):
            raise ValueError(f"--{idle[0]} has no effect without --contrast COLUMN.")
        if showing.level and not showing.contrast and showing.kind not in ("markdown", "journal-latex"):
            raise ValueError("--level needs --contrast, or --format markdown or journal-latex.")
        return showing

    def show(self, result: Result, frame: pd.DataFrame) -> None:
        try:
            if self.bootstrap is not None and result.converged:
                result = result.bootstrap(self.bootstrap, self.seed, self.n_jobs)
        finally:
            click.echo(
                self._contrast(result)
                if self.contrast and result.converged
                else _formatted(result, self.kind, self.level or 0.95),
                nl=False,
            )
        if self.kind == "csv" or self.contrast:  # These have no place for a note.
            warn(*result.notes)
            for note in result.notes:
                if CODES[note.code].warning is None:
                    click.echo(f"Note: {with_code(note)}", err=True)
        if self.save and result.converged:
            result.save(self.save)
        if self.plots:
            self._plot(result, frame, self.plots)
        if not result.converged:
            raise SystemExit(NOT_CONVERGED)

    def _levels(self, result: Result) -> list[Any] | None:
        """Returns --levels as numbers or as text, whichever the contrasted column holds."""
        if not self.levels:
            return None
        rows = inner(result).analysis.gaps.first_rows()
        if self.contrast in rows and is_number(rows[self.contrast]):
            return read_times(self.levels, "--levels")
        known = set(map(str, rows.get(self.contrast, ())))
        parts = ([text] if text in known else text.split(",") for text in self.levels)
        return [part.strip() for own in parts for part in own]

    def _contrast(self, result: Result) -> str:
        times, levels = read_times(self.times) or None, self._levels(result)
        return formatted_frame(
            result.contrast(self.contrast, self.outcome or "cure", times, levels, self.level or 0.95),
            self.kind,
        )

    def _plot(self, result: Result, frame: pd.DataFrame, folder: Path) -> None:
        analysis, figures = inner(result).analysis, {}
        record = analysis.problem.record
        if record.background is None:
            figures["survival"] = fm.plot_survival(result, frame, self.by)
        if (result.coefficients["term"] != "Intercept").any():
            figures["coefficients"] = fm.plot_coefficients(result)
            if isinstance(result, fm.Selection) and len(result.path):
                figures["path"] = fm.plot_path(result)
        if result.converged and result.n_gaps > result.n_subjects and record.entry is None:
            figures["events"] = fm.plot_events(result, frame, self.by)
        if isinstance(result, fm.Fit) and result.converged and analysis.model.is_marginal:
            if analysis.problem.has_cure:
                figures["cure_profile"] = fm.plot_cure_profile(result)
            for place, column in enumerate(_curved(analysis.gaps.encoding), 1):
                figures[f"effect{place}"] = fm.plot_effect(result, column)
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            for suffix in ("pdf", "png"):
                (folder / f"{name}.{suffix}").write_bytes(render(figure, suffix))


def _curved(encoding: Encoding) -> list[str]:
    """Returns the columns that a term turns into several numeric ones, as a spline does."""
    columns = (
        each
        for name in encoding.designs
        for each in encoding.coded(name)
        if len(each.sources) == 1 and not each.levels
    )
    counts = Counter((each.term, each.sources[0]) for each in {own.name: own for own in columns}.values())
    return list(dict.fromkeys(source for (_, source), count in counts.items() if count > 1))


def formatted_frame(frame: pd.DataFrame, kind: str) -> str:
    if kind == "csv":
        return csv_text(frame)
    if kind == "json":
        return (
            json.dumps(
                _plain(frame.astype(object).where(frame.notna(), None).to_dict("records")),
                indent=2,
                default=str,
            )
            + "\n"
        )
    cells = frame.astype(object).map(
        lambda each: "" if pd.isna(each) else number(each) if isinstance(each, float) else str(each)
    )
    table = Table(list(frame.columns), cells.to_numpy().tolist())
    return {"text": table.text, "markdown": table.markdown}.get(kind, table.latex)()


def _formatted(result: Result, kind: str, level: float) -> str:
    if kind in ("markdown", "journal-latex"):
        return result.to_markdown(level) if kind == "markdown" else result.to_latex(level)
    if kind == "csv":
        return csv_text(result.coefficients)
    if kind == "latex":
        return side_by_side([result], "Estimates of the fitted model.").latex()
    if kind == "text":
        return f"{result.summary()}\n"
    names = "status converged message n_subjects n_gaps n_events n_dropped cure_fraction theta rho"
    names += " frailty_variance theta_se theta_interval theta_test log_likelihood penalty kappa"
    names += " ties rho_se rho_interval cure_fraction_interval notes aic bic n_deaths"
    record = {name: getattr(result, name, None) for name in names.split()}
    record |= {name: getattr(result, name).to_dict("records") for name in ("coefficients", "loadings")}
    return json.dumps(_plain(record), indent=2) + "\n"


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if hasattr(value, "_asdict") or isinstance(value, dict):
        return {
            name: _plain(each)
            for name, each in (value if isinstance(value, dict) else value._asdict()).items()
        }
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
