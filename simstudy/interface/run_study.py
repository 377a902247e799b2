"""Running a study from Python: the design is written as a study file, and run as the command would."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import yaml
from threadpoolctl import threadpool_limits

from fmcure_core.shared import read_settings
from simstudy.config.compose import Command
from simstudy.config.files import read_shipped, shipped
from simstudy.config.keys import flatten
from simstudy.config.overrides import quoted
from simstudy.config.study import build
from simstudy.config.study_file import with_keys_nested
from simstudy.generate.scenario import Scenario
from simstudy.identity import as_plain, changed_fields, digest
from simstudy.interface.results import Results
from simstudy.report.write import warn_of_shortfalls, write_report
from simstudy.run.engines import renew_workers, single_threaded
from simstudy.run.runner import run
from simstudy.run.signals import Interrupted
from simstudy.store.files import write_whole
from simstudy.user_code.live_fingerprint import live_fingerprint
from simstudy.user_code.loading import LiveReference, loading_afresh, name_of, reference_to


@loading_afresh()
def run_study(
    design: str | PathLike[str] | Mapping[str, Any] | Scenario | None = None, **settings: Any
) -> Results:
    """Computes what a study's folder lacks, and writes its tables, figures and report, as `simstudy` does.

    Args:
        design: A shipped study's name, a study file, a dict of what a file would hold, or a `Scenario`.
        settings: The config's keys, such as out, replications, methods, measures, n_jobs and scenario. They
            win over the design's. A function may stand wherever "file.py:function" may.

    Returns:
        The folder's `Results`.

    Example:
        >>> design = {"scenario": {"m": 100, "alpha": [1, -0.5], "beta": [0.7]}, "methods": ["marginal_full"]}
        >>> results = simstudy.run_study(design, out="trial", replications=3, n_jobs=1)
        >>> results.table(terms=["latency.x1"], measures=["bias"])[["method", "truth", "n"]]
                  method  truth  n
        0  marginal_full    0.7  3
    """
    content = _merged(_content(design), _spelt_out(settings))
    if content.get("hydra"):
        raise ValueError("Hydra's own settings, such as a launcher, need the simstudy command.")
    content = _Functions(Path(content["home"])).named(content)
    out = Path(str(content.pop("out", None) or f"results/{content['name']}")).expanduser()
    venue = flatten({key: content.pop(key) for key in ("n_jobs", "dask", "shard") if key in content})
    overrides = [
        f"{key}={quoted(value) if isinstance(value, str) else value}"
        for key, value in venue.items()
        if value is not None
    ]
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
    with _study_file(out / "code" / f"study-{digest(text)[:8]}.yaml", text) as path:
        arguments = (f"study={quoted(path.as_posix())}", f"out={quoted(out.as_posix())}", *overrides)
        [study] = map(build, Command.parse(arguments, False, None).jobs())
    if study.own_code:
        renew_workers()
    try:
        with threadpool_limits(1):
            run([study])
    except Interrupted:
        raise KeyboardInterrupt(f"Finished fits are saved in {out}. Call run_study again to go on.") from None
    finally:
        single_threaded.cache_clear()
    warn_of_shortfalls(write_report(out).summary, out)
    return Results(out)


@contextmanager
def _study_file(path: Path, text: str) -> Iterator[Path]:
    """A design that is refused leaves nothing behind."""
    made = [each for each in (path, *path.parents) if not each.exists()]
    write_whole(path, text, once=True)
    try:
        yield path
    except ValueError:
        for each in made:
            with suppress(OSError):
                (each.rmdir if each.is_dir() else each.unlink)()
        raise


def _content(design: object) -> dict[str, Any]:
    here = {"name": "default", "home": "."}
    if design is None or isinstance(design, Scenario):
        return here | _spelt_out({"scenario": design} if design else {})
    if isinstance(design, Mapping):
        return here | _spelt_out(design)
    if not isinstance(design, str | PathLike):
        raise ValueError(f"design must be a study's name, a file or a dict, not a {type(design).__name__}.")
    if design in shipped("study"):
        return {
            "name": design,
            "defaults": [design],
            "home": read_shipped(f"study/{design}").get("home", "."),
        }
    if (
        path := next(filter(Path.is_file, (Path(design).expanduser(), Path(f"{design}.yaml"))), None)
    ) is None:
        raise ValueError(f"{design} is neither a file nor a shipped study ({', '.join(shipped('study'))}).")
    stated = _spelt_out(read_settings(path, str(path), "replications: 100"))
    return stated | {"name": stated.get("name") or path.stem, "home": stated.get("home") or str(path.parent)}


def _spelt_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    settings = dict(settings)
    if isinstance(settings.get("scenario"), Scenario):
        values = changed_fields(settings["scenario"])
        if censoring := {name: values.pop(name) for name in ("mu", "tau", "target") if name in values}:
            settings.setdefault("censoring", censoring)
        settings["scenario"] = values
    if isinstance(settings.get("scenarios"), list):
        settings["scenarios"] = [
            changed_fields(e) if isinstance(e, Scenario) else e for e in settings["scenarios"]
        ]
    return with_keys_nested(as_plain(settings))


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A mapping with a kind takes the place of the one under it. Any other joins it."""
    merged = dict(under)
    for key, value in over.items():
        joins = isinstance(value, dict) and "kind" not in value and isinstance(under.get(key), dict)
        merged[key] = _merged(under[key], value) if joins else value
    return merged


class _Functions:
    """Puts a reference in the place of each function."""

    def __init__(self, home: Path) -> None:
        self._home, self._marks = home, dict[str, str]()

    def named(self, value: Any, name: str | None = None, path: str = "") -> Any:
        """`path` is the dotted key of the value."""
        if isinstance(value, LiveReference):
            value = value.function
        if isinstance(value, dict):
            own = str(value["name"]) if "callable" in value and "name" in value else None
            return {key: self.named(item, own, f"{path}.{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [self.named(item, None, path) for item in value]
        takes_function = path.rpartition(".")[2] in ("methods", "measures", "callable", "generator")
        if not (callable(value) and takes_function):
            if not isinstance(value, str | int | float | None):
                raise ValueError(
                    f"{path[1:]} cannot be a {type(value).__name__}. Use it inside your function instead."
                )
            return value
        if name is None and not name_of(value).isidentifier():
            raise ValueError("A lambda needs a name: use def, or {'name': 'mine', 'callable': ...}.")
        reference, mark = reference_to(value, self._home, name), live_fingerprint(value)
        if self._marks.setdefault(reference, mark) != mark:
            raise ValueError(
                f"Two different functions are named {name or name_of(value)}. Give each its own name."
            )
        return str(reference)
