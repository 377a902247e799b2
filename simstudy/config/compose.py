"""From command-line overrides to one resolved config per job, by Hydra."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.files import PACKAGE, refuse_shadowed, shipped
from simstudy.config.keys import OPEN_GROUPS, require_known
from simstudy.config.study_file import study_option

MOST_JOBS = 10_000


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    #: As the user would type them for this job alone, by key.
    overrides: dict[str, str]
    #: The values that the user chose, there or in a file that extends a study, by key.
    chosen: dict[str, Any]
    flags: tuple[str, ...]


@dataclass(frozen=True)
class Command:
    """It pickles, so that a launcher's job can rebuild its own settings on another machine."""

    #: The overrides as Hydra gets them.
    arguments: tuple[str, ...]
    #: What the user typed, for each override that had to be rewritten.
    typed: dict[str, str]
    #: What each study file changes in the study that it extends, by its rewritten override.
    changes: dict[str, dict[str, Any]]
    flags: tuple[str, ...]

    @classmethod
    def parse(cls, arguments: tuple[str, ...], multirun: bool, config_dir: Path | None) -> "Command":
        rewritten, typed, changes = [], dict[str, str](), dict[str, dict[str, Any]]()
        for text in arguments:
            override = _parse(text)
            key = override.key_or_group
            if not multirun and override.is_sweep_override():
                raise ValueError(
                    f"{text} lists several values. Add -m to sweep them, or write a list as [a,b]."
                )
            if key.startswith("hydra") and not multirun:
                raise ValueError(f"{key} has no effect without -m. Results go where out=DIR says.")
            if key == "study" and not override.is_delete():
                options = {name: study_option(name.strip("'\""), config_dir) for name in _values(override)}
                typed |= {f"study={option.name}": f"study={name}" for name, option in options.items()}
                changes |= {f"study={option.name}": option.changes for option in options.values()}
                rewritten.append(f"study={','.join(option.name for option in options.values())}")
                continue
            if not key.startswith("hydra"):
                require_known(key)
            if key == "censoring" and config_dir is None and not override.is_delete():
                _require_baselines(override)
            is_open = key.startswith(OPEN_GROUPS) and text[0] not in "+~"
            rewritten.append("++" * is_open + override.input_line if override.input_line else text)
        if config_dir is None:
            return cls(tuple(rewritten), typed, changes, ())
        refuse_shadowed(config_dir)
        search = f"hydra.searchpath=[{_quoted(f'file://{config_dir.resolve()}')}]"
        return cls((search, *rewritten), typed, changes, ("--config-dir", str(config_dir)))

    def jobs(self) -> list[Job]:
        overrides = [_parse(text) for text in self.arguments]
        choices = [
            [f"{each.get_key_element()}={value}" for value in _values(each)]
            if each.is_sweep_override()
            else [text]
            for each, text in zip(overrides, self.arguments, strict=True)
        ]
        if math.prod(map(len, choices)) > MOST_JOBS:
            raise ValueError(f"The sweep has more jobs than the limit of {MOST_JOBS:,}.")
        with _hydra():
            return [self.job(hydra.compose("config", list(each)), list(each)) for each in product(*choices)]

    def job(self, config: DictConfig, overrides: list[str]) -> Job:
        own = [self.typed.get(text, text) for text in overrides if not text.lstrip("+").startswith("hydra")]
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        by_key = {text.lstrip("+~").partition("=")[0]: text for text in own}
        chosen = {key: value for text in overrides for key, value in self.changes.get(text, {}).items()}
        chosen |= {key: text.partition("=")[2] for key, text in by_key.items()}
        return Job(resolved, by_key, chosen, self.flags)

    @property
    def names_a_launcher(self) -> bool:
        keys = (text.lstrip("+") for text in self.arguments if text != "hydra/launcher=basic")
        return any(key.startswith("hydra") and not key.startswith("hydra.searchpath") for key in keys)

    @property
    def uses_joblib(self) -> bool:
        return "hydra/launcher=joblib" in self.arguments

    def launch(self, task: Callable[[DictConfig], None], logs: Path) -> None:
        """Hands the jobs to Hydra's launcher, and returns when all have ended."""
        with _hydra():
            arguments = [f"hydra.sweep.dir={_quoted(str(logs))}", *self.arguments]
            cast(Any, GlobalHydra.instance().hydra).multirun("config", task, arguments)


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parse(text: str) -> Override:
    key, equals, value = text.partition("=")
    if not equals and not text.startswith("~"):
        raise ValueError(f"{text!r} is neither a command nor a setting such as replications=100. See --help.")
    parser = OverridesParser.create()
    try:
        override = parser.parse_overrides([text])[0]
    except HydraException as error:
        if key not in ("out", "study", "name", "aims", "home"):
            raise ValueError(f"Cannot read the setting {text}: {str(error).splitlines()[0]}") from error
        # Paths and titles hold brackets and accents, which Hydra's grammar takes only in quotes.
        override = parser.parse_overrides([f"{key}={_quoted(value)}"])[0]
    if (
        key in ("out", "name")
        and not override.is_sweep_override()
        and isinstance(override.value(), int | float)
    ):
        override = parser.parse_overrides([f"{key}={_quoted(value)}"])[0]  # Or 1.50 would become 1.5.
    return override


def _values(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [override.get_value_element_as_str()]
    return list(islice(override.sweep_string_iterator(), MOST_JOBS + 1))


def _require_baselines(override: Override) -> None:
    for name in _values(override):
        if name not in shipped("censoring") and not name.startswith("{"):
            raise ValueError(
                f"censoring must be one of {', '.join(shipped('censoring'))}, not {name}. "
                "For a rate of your own, use censoring.target=0.4."
            )


@contextmanager
def _hydra() -> Iterator[None]:
    try:
        with hydra.initialize_config_module(PACKAGE, version_base="1.3", job_name="simstudy"):
            yield
    except (HydraException, OmegaConfBaseException) as error:
        reason = " ".join(f"{error} {error.__cause__ or ''}".split("Config search path")[0].split())
        if "submitit_slurm" in reason:
            reason = "hydra/launcher needs submitit. Install simstudy with its extra: simstudy[slurm]."
        if "Could not load 'study/" in reason:
            reason = f"A study's defaults can name only a shipped study, or one in --config-dir. {reason}"
        raise ValueError(reason) from error
