"""The options of `simstudy`. Each command imports what it needs, so that help and errors come quickly."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Any

import click

_FOLDER = click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")


class _RunByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        is_command = args and args[0] in (*self.commands, "-h", "--help", "--version")
        return super().parse_args(ctx, args if is_command else ["run", *args])

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows, click would expand the ~ of ~key and the brackets of a list as if they named files.
        options["windows_expand_args"] = False
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        from fmcure_core.shared import plain_messages

        with plain_messages():
            return super().invoke(ctx)


@click.group(cls=_RunByDefault, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="simstudy")
def main() -> None:
    """Run Monte Carlo studies of penalized frailty mixture cure models.

    \b
      simstudy                            one small scenario
      simstudy study=paper                the paper's tables and figures
      simstudy study=my_study.yaml        a study of your own
      simstudy scenario.m=600 censoring=paper40 replications=200 out=DIR
      simstudy -m scenario.m=200,600 scenario.theta=0.5,1.5 out=DIR
      simstudy study=paper shard.index=3 shard.count=16 out=DIR
      simstudy --cfg job                  every setting
      simstudy run --help                 Hydra's other flags
    """


@main.command()
@click.argument("overrides", nargs=-1)
@click.option("-m", "--multirun", is_flag=True, help="Sweep comma-separated values, or use a Hydra launcher.")
@click.option(
    "-c", "--cfg", type=click.Choice(["job", "hydra", "all"]), help="Print the config instead of running."
)
@click.option("--resolve", is_flag=True, help="With --cfg, fill in ${...} in Hydra's own settings too.")
@click.option("-p", "--package", help="With --cfg, print only this part.")
@click.option(
    "-i",
    "--info",
    type=click.Choice(["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]),
    is_flag=False,
    flag_value="all",
    help="Print how Hydra composes the config.",
)
@click.option(
    "-sc", "--shell-completion", is_flag=True, help='For tab completion: eval "$(simstudy -sc install=bash)".'
)
@click.option(
    "-cd",
    "--config-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="More config groups.",
)
def run(
    overrides: tuple[str, ...],
    multirun: bool,
    cfg: str | None,
    resolve: bool,
    package: str | None,
    info: str | None,
    shell_completion: bool,
    config_dir: Path | None,
) -> None:
    """Compute what is missing, then report. The default command."""
    from simstudy.cli import explain
    from simstudy.config.compose import Command

    if (resolve or package) and not cfg:
        raise ValueError("--resolve and --package say what --cfg prints. Add --cfg job.")
    if sum(map(bool, (cfg, info, shell_completion))) > 1:
        raise ValueError("Give only one of --cfg, --info and --shell-completion.")
    if shell_completion:
        explain.complete(overrides)
        return
    command = Command.parse(overrides, multirun, config_dir, running=not (cfg or info))
    if cfg:
        click.echo(explain.config_text(command, cfg, package, resolve), nl=False)
    elif info:
        explain.show_info(command, info)
    else:
        from simstudy.cli.launch import run_command

        run_command(command)


@main.command()
@_FOLDER
def report(folder: Path) -> None:
    """Rebuild the tables, figures and report.html from the store."""
    from simstudy.cli.show import show_report

    show_report(folder)
    # Otherwise Python searches all the figures' objects for garbage as it exits, for a tenth of the time.
    atexit.register(gc.freeze)


@main.command()
@_FOLDER
def status(folder: Path) -> None:
    """Show done, failed and missing work, and which shards to resubmit."""
    from simstudy.cli.show import show_status

    show_status(folder)


@main.command()
@_FOLDER
@click.option("--scenario", default="", help="Its id, or settings such as m=200,theta=0.5.")
@click.option("--replication", type=click.IntRange(1), default=1, show_default=True)
@click.option("--method", help="Left out, only the data is written.")
@click.option(
    "--data", type=click.Path(dir_okay=False, path_type=Path), help="The CSV file. Default: in DIR/replay."
)
def replay(folder: Path, scenario: str, replication: int, method: str | None, data: Path | None) -> None:
    """Regenerate one replication's data, and rerun a method on it in the foreground."""
    from simstudy.cli.replay import replay_one

    sys.exit(replay_one(folder, scenario, replication, method, data))


@main.command()
@_FOLDER
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def export(folder: Path, file: Path) -> None:
    """Write every replication as one tidy .csv or .parquet FILE."""
    from simstudy.report.export import export_replications

    click.echo(f"Wrote {export_replications(folder, file):,} rows to {file}.")


@main.command()
@_FOLDER
def compact(folder: Path) -> None:
    """Merge the store's files into a few. Safe while a study runs."""
    from simstudy.store import upkeep

    store = upkeep.open_existing(folder)
    before = len(list(store.results.glob("*.parquet")))
    upkeep.compact(store)
    click.echo(f"Merged {before:,} files into {len(list(store.results.glob('*.parquet'))):,}.")


@main.command()
@_FOLDER
@click.option("--method", "methods", multiple=True, help="May be repeated.")
@click.option("--generator", "generators", multiple=True, help="Every scenario that it generated.")
def discard(folder: Path, methods: tuple[str, ...], generators: tuple[str, ...]) -> None:
    """Delete the results of a method or a generator, to rerun it after a fix."""
    from simstudy.store import upkeep

    if not methods and not generators:
        raise ValueError("Name what to discard, with --method or --generator.")
    removed = upkeep.discard(upkeep.open_existing(folder), methods, generators)
    click.echo(
        f"Discarded {removed:,} fits. The tables and figures in {folder} still show them: run the study's "
        "command to compute them again, or simstudy report to leave them out."
    )
