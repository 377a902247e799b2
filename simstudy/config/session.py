"""Hydra, started on the shipped configs, with its errors put plainly."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, InterpolationResolutionError, OmegaConfBaseException

from fmcure_core.shared import MOST_VALUES
from simstudy.config.files import PACKAGE

_IS_OLD = hydra.__version__.startswith("1.3.")


@contextmanager
def hydra_session(started: datetime | None = None) -> Iterator[Any]:
    """Yields Hydra itself. ${now:...} is the time at which the command `started`, in all its jobs."""
    # Hydra 1.3 warns without this argument, and 1.4 warns with it.
    base: dict[str, Any] = {"version_base": "1.3"} if _IS_OLD else {}
    with (
        plain_errors(),
        _apart_from_the_users_hydra(),
        hydra.initialize_config_module(PACKAGE, job_name="simstudy", **base),
    ):
        register = getattr(OmegaConf, "register_new_resolver" if _IS_OLD else "register_resolver")
        now = started or datetime.now()
        register("now", lambda pattern: now.strftime(pattern), replace=True)
        yield GlobalHydra.instance().hydra


@contextmanager
def _apart_from_the_users_hydra() -> Iterator[None]:
    """A script that calls run_study may be a Hydra application itself."""
    theirs, config = GlobalHydra.instance().hydra, HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra, HydraConfig.instance().cfg = theirs, config


@contextmanager
def logging_restored() -> Iterator[None]:
    """A launcher has every library log what it does, which would go on while the report is drawn."""
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        yield
    finally:
        root.setLevel(level)
        root.handlers[:] = handlers


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        reason = " ".join(f"{error} {error.__cause__ or ''}".split("Config search path")[0].split())
        if re.search(r"(?:Could not (?:find|load)|Error loading)[^.]*launcher/submitit_", reason):
            reason = "hydra/launcher needs submitit. Install simstudy with its extra: simstudy[slurm]."
        if "Could not load 'study/" in reason:
            reason = f"A study's defaults can name only a shipped study, or one in --config-dir. {reason}"
        for cause in (error, error.__cause__):
            if isinstance(cause, InterpolationResolutionError | GrammarParseError):
                reason = (
                    f"{cause.full_key or 'A setting'} has a ${{...}} that cannot be filled in "
                    f"({str(cause).splitlines()[0]}). It stands for another setting; "
                    f"for plain text, write \\${{."
                )
        raise ValueError(reason) from error


def register_study(name: str, content: dict[str, Any]) -> None:
    again: dict[str, Any] = {} if _IS_OLD else {"replace": True}
    with plain_errors():
        ConfigStore.instance().store(name, content, group="study", package="_global_", **again)


def resolved(config: DictConfig) -> dict[str, Any]:
    """A job's settings, without Hydra's own."""
    HydraConfig.instance().set_config(config)
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    _limit_references(OmegaConf.to_container(own))
    return OmegaConf.to_container(own, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


def _limit_references(raw: Any) -> None:
    """References to references multiply, as YAML's aliases do."""
    sizes: dict[tuple[str, ...], int] = {}

    def size(path: tuple[str, ...]) -> int:
        if path not in sizes:
            sizes[path], node = 1, raw  # A loop is for OmegaConf to report.
            for key in path:
                entries = dict(enumerate(node)) if isinstance(node, list) else node
                if isinstance(entries, dict):
                    node = entries.get(key, entries.get(int(key)) if key.isdecimal() else None)
            if isinstance(node, dict | list):
                inner = [(*path, str(key)) for key in (node if isinstance(node, dict) else range(len(node)))]
            else:
                inner = [
                    (*(path[: -len(dots)] if dots else ()), *re.findall(r"\w+", name))
                    for dots, name in re.findall(r"\$\{\s*(\.*)([\w.\[\]]+)\s*\}", str(node))
                ]
            sizes[path] = 1 + sum(map(size, inner))
            if sizes[path] > MOST_VALUES:
                raise ValueError(
                    f"With each ${{...}} spelt out, the config is past the limit of {MOST_VALUES:,} values."
                )
        return sizes[path]

    size(())
