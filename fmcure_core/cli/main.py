"""The options of `fmcure fit` and `fmcure analyse`."""

import json
import math
from pathlib import Path
from typing import Any

import click

import fmcure_core as fm
from fmcure_core.cli import application
from fmcure_core.cli.config import read_config
from fmcure_core.cli.errors import plain_messages
from fmcure_core.cli.inputs import fit_options, read_data
from fmcure_core.comparison import side_by_side
from fmcure_core.numerics.model import ESTIMATORS, FRAILTIES
from fmcure_core.numerics.tails import TAILS
from fmcure_core.output.style import render
from fmcure_core.output.tables import csv_text
from fmcure_core.selection.penalties import PENALTIES

NOT_CONVERGED = 3
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)
# Given twice, an option would otherwise keep its last terms only.
_TERMS: dict[str, Any] = {"multiple": True, "callback": lambda _, __, given: " + ".join(given) or None}


def _one_of(choices: Any) -> click.Choice:
    return click.Choice(list(choices), case_sensitive=False)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="simstudy")
@click.pass_context
def main(context: click.Context) -> None:
    """Fit penalized frailty mixture cure models to recurrent events."""
    context.with_resource(plain_messages())


@main.command()
@click.argument("file", type=_FILE)
@click.option("--time", help="Column of gap lengths.")
@click.option("--start", help="Column of start times; with --stop, in place of --time.")
@click.option("--stop", help="Column of stop times.")
@click.option("--event", required=True, help="Column that is 1 for an event and 0 for censoring.")
@click.option("--event-value", multiple=True, help="The code for an event, if not 0/1. May be repeated.")
@click.option("--subject", help="Column of ids.")
@click.option("--order", help="Column that orders a subject's gaps. Default: start times, else the rows.")
@click.option(
    "--incidence", **_TERMS, help="Formula for the odds of NOT being cured. Left out or 'none': no cure."
)
@click.option("--latency", **_TERMS, help="Formula for the hazard of the uncured.")
@click.option("--frailty", type=_one_of(FRAILTIES), default="constant", show_default=True)
@click.option("--estimator", type=_one_of(ESTIMATORS), default="reml", show_default=True)
@click.option("--tail", type=_one_of(TAILS), default="exponential", show_default=True)
@click.option("--prior-sd", "--prior_sd", type=float, help="Priors against separation. Try 2.5.")
@click.option("--penalty", type=_one_of(PENALTIES), help="Select terms.")
@click.option("--bootstrap", type=int, help="Standard errors from this many resamples of subjects.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of the bootstrap.")
@click.option("--bins", type=int, help="Bins of event times in the information matrix.")
@click.option("--tolerance", type=float)
@click.option("--max-iterations", type=int)
@click.option("--format", "kind", type=_one_of(["text", "csv", "json", "latex"]), default="text")
@click.option("--plots", type=_FOLDER, help="Write the figures into this folder.")
@click.option("--by", help="Column by which to split the Kaplan-Meier figure.")
@click.option("--sheet", help="Sheet of an Excel workbook.")
@click.option("--encoding", help="Encoding of a text file that is not Unicode.")
@click.option("--decimal", help="The decimal mark, '.' or ',', if the file leaves it open.")
def fit(file: Path, **options: Any) -> None:
    """Fit a model to FILE (CSV, TSV, Excel or Parquet), which has one row per gap.

    Exits with 2 on bad input, and with 3 after printing a fit that did not converge.
    """
    penalty, resamples, seed, kind, plots, by = (
        options.pop(key) for key in ("penalty", "bootstrap", "seed", "kind", "plots", "by")
    )
    if by and not plots:
        raise ValueError("--by splits a figure, so it needs --plots FOLDER.")
    frame = read_data(file, options, also=[by] if by else [])
    full = fm.fit(frame, **fit_options(options))
    result = full.select(penalty) if penalty and full.converged else full
    try:
        if resamples is not None and full.converged:
            result = result.bootstrap(resamples, seed)
    finally:
        click.echo(_formatted(result, kind), nl=False)
    if plots:
        figures = {"survival": fm.plot_survival(result, frame, by)}
        if (result.coefficients["term"] != "Intercept").any():
            figures["coefficients"] = fm.plot_coefficients(result)
            if isinstance(result, fm.Selection):
                figures["path"] = fm.plot_path(result)
        plots.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            for suffix in ("pdf", "png"):
                (plots / f"{name}.{suffix}").write_bytes(render(figure, suffix))
    if not full.converged:
        raise SystemExit(NOT_CONVERGED)


def _formatted(result: fm.Fit | fm.Selection, kind: str) -> str:
    if kind == "csv":
        return csv_text(result.coefficients)
    if kind == "latex":
        return side_by_side([result], "Estimates of the fitted model.").latex()
    if kind == "text":
        return result.summary() + "\n"
    names = "status converged message n_subjects n_gaps n_events n_dropped cure_fraction theta rho"
    names += " frailty_variance theta_se theta_interval theta_test log_likelihood penalty kappa"
    record: dict[str, Any] = {name: getattr(result, name, None) for name in names.split()}
    record = {name: value._asdict() if hasattr(value, "_asdict") else value for name, value in record.items()}
    if result.theta_interval:
        record["theta_interval"] = [end if math.isfinite(end) else None for end in result.theta_interval]
    return json.dumps(record | {"coefficients": result.coefficients.to_dict("records")}, indent=2) + "\n"


@main.command()
@click.argument("file", type=_FILE)
@click.argument("config", type=_FILE)
@click.option("--out", type=_FOLDER, default="results/application", show_default=True)
def analyse(file: Path, config: Path, out: Path) -> None:
    """Write the paper's Table 3, Table D1 and Figure 3 for FILE, as the YAML file CONFIG describes."""
    all_converged = True
    for table, converged in application.analyse(file, read_config(config), out):
        click.echo(table.text())
        all_converged &= converged
    click.echo(f"Tables and figure are in {out}")
    if not all_converged:
        raise SystemExit(NOT_CONVERGED)
