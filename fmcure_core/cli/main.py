"""The commands of `fmcure`. Each imports the library as it runs, so that --help need not."""

from pathlib import Path
from typing import Any

import click

import fmcure_core as fm
from fmcure_core.cli import options
from fmcure_core.cli.errors import PlainGroup
from fmcure_core.cli.options import FILE, FOLDER, NEW_FILE, OneIn, one_of


@click.group(cls=PlainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="simstudy")
def main() -> None:
    """Fit penalized frailty mixture cure models to recurrent events."""


def _given(values: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := values.pop(name)) is not None}


@main.command()
@click.argument("file", type=FILE)
@options.model
@click.option("--estimator", type=OneIn("numerics.model", "ESTIMATORS"), default="reml", show_default=True)
@click.option(
    "--penalty",
    type=OneIn("selection.penalties", "PENALTIES"),
    help="Select terms, on the quadratic approximation.",
)
@click.option(
    "--criterion", type=OneIn("selection.search", "CRITERIA"), help="What chooses kappa. Default: bic."
)
@click.option("--kappa", type=float, help="A fixed kappa, in place of a criterion.")
@click.option("--average", is_flag=True, help="Average over models.")
@options.choosing
@options.showing
@options.reading
def fit(file: Path, penalty: str | None, average: bool, refit: bool, **given: Any) -> None:
    """Fit a model to FILE, which has one row per gap.

    Exits with 2 on bad input, and with 3 after printing a fit that did not converge.
    """
    from fmcure_core.api.result import Result
    from fmcure_core.cli.inputs import fit_options, read_data
    from fmcure_core.cli.showing import Showing

    showing = Showing.taken_from(given)
    tuning, terms = _given(given, "criterion", "kappa"), _given(given, "keep", "whole_terms")
    if penalty and average:
        raise ValueError("Give either --penalty or --average.")
    if not penalty and (idle := [*tuning, *(["refit"] if refit else []), *([] if average else terms)]):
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
@click.option(
    "--penalty", type=OneIn("selection.penalties", "DIRECT_PENALTIES"), default="mcp", show_default=True
)
@click.option(
    "--criterion", type=OneIn("selection.direct.choose", "CRITERIA"), default="ebic", show_default=True
)
@click.option("--repeats", type=int, help="How many times cv deals its folds. Default: 1.")
@options.choosing
@options.showing
@options.reading
def select(file: Path, refit: bool, **given: Any) -> None:
    """Select among any number of terms in FILE, by penalizing the marginal likelihood itself."""
    from fmcure_core.cli.inputs import fit_options, read_data
    from fmcure_core.cli.showing import Showing

    showing = Showing.taken_from(given)
    frame = read_data(file, given, also=[showing.by] if showing.by else [])
    selection = fm.select(frame, seed=showing.seed, **fit_options(given))
    showing.show(selection.refit() if refit else selection, frame)


@main.command()
@click.argument("model", type=FILE)
@click.argument("file", type=FILE)
@click.option("--times", multiple=True, help="At which to predict survival, such as 6,12,24.")
@click.option(
    "--of", type=one_of(["population", "uncured", "death"]), default="population", show_default=True
)
@click.option("--frailty", type=one_of(["zero", "average"]), help="Default: zero, but average for --events.")
@click.option("--event-free", type=float, default=0.0, help="Given that the gap has lasted this long.")
@click.option("--events", is_flag=True, help="Predict the number of events by each time.")
@click.option("--next", "from_history", is_flag=True, help="Predict for each subject, from its rows so far.")
@click.option("--interval", is_flag=True, help="With intervals.")
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--out", type=NEW_FILE, help="The CSV file to write. Default: print it.")
@options.reading
def predict(model: Path, file: Path, times: tuple[str, ...], out: Path | None, **given: Any) -> None:
    """Predict cure and survival for the rows of FILE, from the MODEL that --save wrote."""
    from fmcure_core.cli import predicting
    from fmcure_core.output.tables import csv_text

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
    from fmcure_core.cli import application
    from fmcure_core.cli.config import read_config
    from fmcure_core.cli.showing import NOT_CONVERGED

    all_converged = True
    for table, converged in application.analyse(file, read_config(config), out):
        click.echo(table.text())
        all_converged &= converged
    click.echo(f"Tables and figure are in {out}")
    if not all_converged:
        raise SystemExit(NOT_CONVERGED)


@main.command()
@click.argument("file", type=FILE)
@click.argument("configs", type=FILE, nargs=-1, required=True)
@click.option("--format", "kind", type=one_of(["text", "csv", "json", "latex", "markdown"]), default="text")
def compare(file: Path, configs: tuple[Path, ...], kind: str) -> None:
    """Compare the models that YAML files describe, on FILE: by AIC, BIC and likelihood-ratio tests."""
    from fmcure_core.cli import application
    from fmcure_core.cli.config import read_config
    from fmcure_core.cli.showing import formatted_frame

    fits = {}
    for path in configs:
        _, frame, arguments, _ = application.prepared(file, read_config(path))
        fits[str(path)] = fm.fit(frame, estimator=arguments.pop("estimator", "marginal"), **arguments)
    click.echo(formatted_frame(fm.compare(fits).reset_index(), kind), nl=False)


@main.command()
@click.argument("codes", nargs=-1, type=OneIn("cautions", "CODES"), metavar="[CODE]...")
def cautions(codes: tuple[str, ...]) -> None:
    """Say what the cautions with these codes mean, or list them all."""
    from fmcure_core.cautions import CODES

    for code in codes or CODES:
        click.echo(f"{code}: {CODES[code].meaning}")
