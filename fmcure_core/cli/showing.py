"""What `fmcure fit` and `fmcure select` do with their result."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pandas as pd

import fmcure_core as fm
from fmcure_core.cli.errors import respelt
from fmcure_core.fits import unannounced
from fmcure_core.output.comparison import side_by_side
from fmcure_core.output.style import render
from fmcure_core.output.tables import csv_text

NOT_CONVERGED = 3
Result = fm.Fit | fm.Selection | fm.Averaged


@dataclass(frozen=True)
class Showing:
    bootstrap: int | None
    seed: int
    n_jobs: int
    kind: str
    plots: Path | None
    by: str | None
    save: Path | None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Showing":
        showing = cls(**{name: options.pop(name) for name in cls.__dataclass_fields__})
        if showing.by and not showing.plots:
            raise ValueError("--by splits a figure, so it needs --plots FOLDER.")
        return showing

    def show(self, result: Result, frame: pd.DataFrame) -> None:
        try:
            if self.bootstrap is not None and result.converged:
                result = result.bootstrap(self.bootstrap, self.seed, self.n_jobs)
        finally:
            click.echo(_formatted(result, self.kind), nl=False)
        if self.kind == "csv":  # It has no place for a note.
            for note in unannounced(result):
                click.echo(f"Note: {respelt(note)}", err=True)
        if self.save and result.converged:
            result.save(self.save)
        if self.plots:
            self._plot(result, frame, self.plots)
        if not result.converged:
            raise SystemExit(NOT_CONVERGED)

    def _plot(self, result: Result, frame: pd.DataFrame, folder: Path) -> None:
        figures = {"survival": fm.plot_survival(result, frame, self.by)}
        if (result.coefficients["term"] != "Intercept").any():
            figures["coefficients"] = fm.plot_coefficients(result)
            if isinstance(result, fm.Selection) and len(result.path):
                figures["path"] = fm.plot_path(result)
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            for suffix in ("pdf", "png"):
                (folder / f"{name}.{suffix}").write_bytes(render(figure, suffix))


def _formatted(result: Result, kind: str) -> str:
    if kind == "csv":
        return csv_text(result.coefficients)
    if kind == "latex":
        return side_by_side([result], "Estimates of the fitted model.").latex()
    if kind == "text":
        head, mark, notes = result.summary().partition("\nNote: ")
        return f"{head}{mark}{respelt(notes)}\n"
    names = "status converged message n_subjects n_gaps n_events n_dropped cure_fraction theta rho"
    names += " frailty_variance theta_se theta_interval theta_test log_likelihood penalty kappa"
    names += " ties rho_se rho_interval cure_fraction_interval notes"
    record = {name: getattr(result, name, None) for name in names.split()}
    return (
        json.dumps(_plain(record | {"coefficients": result.coefficients.to_dict("records")}), indent=2) + "\n"
    )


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
