"""From command-line overrides to one resolved config per job, by Hydra."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any

import hydra
from omegaconf import DictConfig

from simstudy.config.files import check_folder, shipped
from simstudy.config.keys import OPEN_GROUPS, PART_KEYS, flatten, require_known
from simstudy.config.launching import Launching
from simstudy.config.overrides import MOST_JOBS, TOO_MANY_JOBS, parse, quoted, values_of
from simstudy.config.session import hydra_session, logging_restored, resolved
from simstudy.config.study_file import StudyOption, study_option


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    #: As the user would type them for this job alone, by key.
    overrides: dict[str, str]
    #: The values that the user chose, there or in a file that extends a study, by key.
    chosen: dict[str, Any]
    flags: tuple[str, ...]
    #: The keys that the user set anywhere, even to their defaults.
    stated: tuple[str, ...] = ()


@dataclass(frozen=True)
class Command:
    #: Each override as Hydra gets it: its key, and every value that it takes. A deletion has none.
    settings: tuple[tuple[str, tuple[str, ...]], ...] = ()
    #: What the user typed, for each override that had to be rewritten.
    typed: dict[str, str] = field(default_factory=dict)
    #: Each study file, by its rewritten override.
    studies: dict[str, StudyOption] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    launching: Launching = field(default_factory=Launching)
    multirun: bool = False
    started: datetime = field(default_factory=datetime.now)

    @classmethod
    def parse(
        cls, arguments: tuple[str, ...], multirun: bool, config_dir: Path | None, running: bool = True
    ) -> "Command":
        """Only a command that is `running` needs -m for its hydra settings."""
        command = cls()
        if config_dir is not None:
            check_folder(config_dir)
            search = ("hydra.searchpath", (f"[{quoted(f'file://{config_dir.resolve()}')}]",))
            command = cls((search,), flags=("--config-dir", str(config_dir)))
        given = command._with(arguments, multirun, config_dir)
        launching = given._launching()
        if launching.mode == "RUN" and multirun:
            raise ValueError("hydra.mode=RUN and -m contradict each other. Leave one out.")
        if not (multirun := multirun or launching.mode == "MULTIRUN"):
            for key, values in given.settings:
                if len(values) > 1:
                    raise ValueError(
                        f"{key.lstrip('+')}={','.join(values)[:60]} lists several values. "
                        "Add -m to sweep them, or write a list as [a,b]."
                    )
            keys = [text.partition("=")[0] for text in arguments if _is_hydras(text)]
            keys = [key for key in keys if key != "hydra.mode"] + [
                f"hydra.{key}" for key in launching.changed
            ]
            if keys and running:
                raise ValueError(f"{keys[0].removesuffix('._target_')} has no effect without -m. Add -m.")
        if launching.sweeps and multirun:
            # The command line wins over the sweeper's settings.
            keys = [key.lstrip("+~") for key, _ in given.settings]
            sweeps = tuple(text for text in launching.sweeps if text.lstrip("+~").split("=")[0] not in keys)
            given = given._with(sweeps, multirun, config_dir)
        # The command that resumes a job needs -m too, if the hydra settings are in its study file.
        in_file = launching.changed and (not any(map(_is_hydras, arguments)) or given._in_a_file())
        flags = ("-m", *given.flags) if in_file else given.flags
        return replace(given, launching=launching, multirun=multirun, flags=flags)

    def _in_a_file(self) -> bool:
        kept = (each for each in self.settings if not _is_hydras(each[0]) or each[0] == "hydra.searchpath")
        return bool(replace(self, settings=tuple(kept))._launching().changed)

    def _with(self, arguments: tuple[str, ...], multirun: bool, config_dir: Path | None) -> "Command":
        settings, typed, studies = list(self.settings), dict(self.typed), dict(self.studies)
        for text in arguments:
            override = parse(text, multirun)
            key, element = override.key_or_group, override.get_key_element()
            if not _is_hydras(key) and key != "study":
                require_known(key)
            if override.is_delete():
                settings.append((text, ()))
                continue
            values = values_of(override, config_dir)
            if _is_hydras(key) and len(values) > 1:
                raise ValueError(f"{key} cannot be swept: one launcher runs all the jobs.")
            if key == "study":
                options = {name: study_option(name.strip("'\""), config_dir) for name in values}
                typed |= {f"study={option.name}": f"study={name}" for name, option in options.items()}
                studies |= {f"study={option.name}": option for option in options.values()}
                element, values = key, [option.name for option in options.values()]
            elif not override.is_sweep_override():
                values = [(override.input_line or text).partition("=")[2]]
            if key == "censoring" and config_dir is None:
                _require_baselines(values)
            if key.startswith(OPEN_GROUPS) and text[0] != "+":
                element = f"++{element}"
            if any(other == element and len(each) + len(values) > 2 for other, each in settings):
                raise ValueError(f"{key} is both swept and set again. Give it once.")
            settings.append((element, tuple(values)))
        if math.prod(len(values) or 1 for _, values in settings) > MOST_JOBS:
            raise ValueError(TOO_MANY_JOBS)
        return replace(self, settings=tuple(settings), typed=typed, studies=studies)

    def _launching(self) -> Launching:
        first = self.first_job
        studies = [f"study={name}" for key, names in self.settings if key == "study" for name in names]
        from_files = any(text.removeprefix("study=") not in shipped("study") for text in studies)
        if not from_files and not any(map(_is_hydras, first)):
            return Launching()
        others = [text for text in first if text not in studies]
        with hydra_session(self.started):
            found = [Launching.read([study, *others]) for study in studies] or [Launching.read(others)]
        if any(each != found[0] for each in found):
            raise ValueError("The studies of one sweep must have the same hydra settings. Run them apart.")
        return found[0]

    @property
    def _choices(self) -> list[list[str]]:
        return [[f"{key}={value}" for value in values] or [key] for key, values in self.settings]

    @property
    def first_job(self) -> list[str]:
        return [each[0] for each in self._choices]

    def jobs(self) -> list[Job]:
        """All are resolved here, once, so that no job's settings hang on when or where it runs."""
        jobs = []
        with hydra_session(self.started):
            for number, overrides in enumerate(product(*self._choices)):
                config = hydra.compose("config", list(overrides), return_hydra_config=True)
                config.hydra.job.num = number
                jobs.append(self._job(resolved(config), overrides))
        return jobs

    def _job(self, config: dict[str, Any], overrides: tuple[str, ...]) -> Job:
        own = [self.typed.get(text, text) for text in overrides if not _is_hydras(text)]
        by_key = {text.lstrip("+~").partition("=")[0]: text for text in own}
        files = [self.studies[text] for text in overrides if text in self.studies]
        chosen = {key: value for file in files for key, value in file.changes.items()}
        for key, text in by_key.items():
            chosen[key] = value = text.partition("=")[2]
            if key.startswith(PART_KEYS) and value.startswith("{"):
                chosen |= flatten({key: parse(text).value()})
        return Job(
            config, by_key, chosen, self.flags, (*chosen, *(key for file in files for key in file.stated))
        )

    def launch(self, task: Callable[[DictConfig], None], logs: Path, cpus: int) -> None:
        """Hands the jobs to Hydra's launcher, numbered as in `jobs`, and returns when all have ended."""
        arguments = [f"{key}={','.join(values)}" if values else key for key, values in self.settings]
        if "sweep.dir" not in self.launching.changed:
            arguments.append(f"hydra.sweep.dir={quoted(logs.as_posix())}")
        if self.launching.sweeps:
            arguments.append("hydra.sweeper.params=null")
        if self.launching.uses_joblib and self.launching.launcher["n_jobs"] == -1:
            arguments.append(f"hydra.launcher.n_jobs={cpus}")
        if most := self.launching.array_limit():
            arguments.append(f"hydra.sweeper.max_batch_size={most}")
        with hydra_session(self.started) as session, logging_restored():
            session.multirun("config", task, arguments)


def _is_hydras(text: str) -> bool:
    return text.lstrip("+~").startswith("hydra")


def _require_baselines(names: list[str]) -> None:
    for name in names:
        if name not in shipped("censoring") and not name.startswith("{"):
            raise ValueError(
                f"censoring must be one of {', '.join(shipped('censoring'))}, not {name}. "
                "For a rate of your own, use censoring.target=0.4."
            )
