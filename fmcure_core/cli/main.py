"""The commands of `fmcure`."""

from pathlib import Path
from typing import Any

import click

import fmcure_core as fm
from fmcure_core.cli import application, options, predicting
from fmcure_core.cli.config import read_config
from fmcure_core.cli.errors import PlainGroup
from fmcure_core.cli.inputs import fit_options, read_data
from fmcure_core.cli.options import FILE, FOLDER, NEW_FILE, one_of
from fmcure_core.cli.showing import NOT_CONVERGED, Result, Showing
from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.output.tables import csv_text
from fmcure_core.selection import search
from fmcure_core.selection.direct import choose
from fmcure_core.selection.penalties import DIRECT_PENALTIES, PENALTIES


@click.group(cls=PlainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="simstudy")
def main() -> None:
    """Fit penalized frailty mixture cure models to recurrent events."""


def _given(values: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := values.pop(name)) is not None}


@main.command()
@click.argument("file", type=FILE)
@options.model
@click.option("--estimator", type=one_of(ESTIMATORS), default="reml", show_default=True)
@click.option("--penalty", type=one_of(PENALTIES), help="Select terms, on the quadratic approximation.")
@click.option("--criterion", type=one_of(search.CRITERIA), help="What chooses kappa. Default: bic.")
@click.option("--kappa", type=float, help="A fixed kappa, in place of a criterion.")
@click.option("--average", is_flag=True, help="Average over models.")
@options.choosing
@options.showing
@options.reading
def fit(file: Path, penalty: str | None, average: bool, refit: bool, **given: Any) -> None:
    """Fit a model to FILE, which has one row per gap.

    Exits with 2 on bad input, and with 3 after printing a fit that did not converge.
    """
    showing = Showing.taken_from(given)
    tuning, terms = _given(given, "criterion", "kappa"), _given(given, "keep", "whole_terms")
    if penalty and average:
        raise ValueError("Give either --penalty or --average.")
    if not penalty and (idle := [*tuning, *["refit"] * refit, *([] if average else terms)]):
        raise ValueError(f"--{idle[0].replace('_', '-')} has no effect without --penalty.")
    frame = read_data(file, given, also=[showing.by] if showing.by else [])
    result: Result = (full := fm.fit(frame, **fit_options(given)))
    if penalty and full.converged:
        selection = full.select(penalty, **tuning, **terms)
        result = selection.refit() if refit else selection
    elif average and full.converged:
        result = full.average(**terms, seed=showing.seed)
    showing.show(result, frame)


@main.command()
@click.argument("file", type=FILE)
@options.model
@click.option("--estimator", type=one_of(["marginal"]), hidden=True)
@click.option("--penalty", type=one_of(DIRECT_PENALTIES), default="mcp", show_default=True)
@click.option("--criterion", type=one_of(choose.CRITERIA), default="ebic", show_default=True)
@options.choosing
@options.showing
@options.reading
def select(file: Path, refit: bool, **given: Any) -> None:
    """Select among any number of terms in FILE, by penalizing the marginal likelihood itself."""
    showing = Showing.taken_from(given)
    frame = read_data(file, given, also=[showing.by] if showing.by else [])
    selection = fm.select(frame, seed=showing.seed, **fit_options(given))
    showing.show(selection.refit() if refit else selection, frame)


@main.command()
@click.argument("model", type=FILE)
@click.argument("file", type=FILE)
@click.option("--times", multiple=True, help="At which to predict survival, such as 6,12,24.")
@click.option("--of", type=one_of(["population", "uncured"]), default="population", show_default=True)
@click.option("--frailty", type=one_of(["zero", "average"]), default="zero", show_default=True)
@click.option("--interval", is_flag=True, help="With 95% intervals.")
@click.option("--out", type=NEW_FILE, help="The CSV file to write. Default: print it.")
@options.reading
def predict(model: Path, file: Path, times: tuple[str, ...], out: Path | None, **given: Any) -> None:
    """Predict cure and survival for the rows of FILE, from the MODEL that --save wrote."""
    if out and out.suffix.lower() not in ("", ".csv", ".txt"):
        raise ValueError(f"--out writes CSV, so name a .csv file and not {out.name}.")
    text = csv_text(predicting.predictions(model, file, predicting.read_times(times), **given))
    if out is None:
        click.echo(text, nl=False)
    else:
        out.write_bytes(text.encode())


@main.command()
@click.argument("file", type=FILE)
@click.argument("config", type=FILE)
@click.option("--out", type=FOLDER, default="results/application", show_default=True)
def analyse(file: Path, config: Path, out: Path) -> None:
    """Write the paper's Table 3, Table D1 and Figure 3 for FILE, as the YAML file CONFIG describes."""
    all_converged = True
    for table, converged in application.analyse(file, read_config(config), out):
        click.echo(table.text())
        all_converged &= converged
    click.echo(f"Tables and figure are in {out}")
    if not all_converged:
        raise SystemExit(NOT_CONVERGED)
