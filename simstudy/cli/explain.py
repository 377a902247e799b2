"""Hydra's ways to look at a config: --cfg, --info and tab completion."""

import os
import re
import sys
from contextlib import suppress
from typing import Any

import hydra
import yaml
from omegaconf import OmegaConf

from simstudy.config.compose import Command
from simstudy.config.files import shipped
from simstudy.config.session import hydra_session, resolved


def config_text(command: Command, which: str, package: str | None, resolve: bool) -> str:
    """Jobs are always shown resolved, as they would run; Hydra's own settings, only with `resolve`."""
    configs: list[Any] = [{}] if which == "hydra" else [job.config for job in command.jobs()]
    if which != "job":
        with hydra_session(command.started):
            config = hydra.compose("config", command.first_job, return_hydra_config=True)
            config.hydra.job.num = 0
            resolved(config)
            own = OmegaConf.to_container(config.hydra, resolve=resolve, enum_to_str=True)
        configs = [{"hydra": own} | each for each in configs]
    for key in package.split(".") if package and package != "_global_" else ():
        if not all(isinstance(each, dict) and key in each for each in configs):
            raise ValueError(f"--package {package} is not in the config.")
        configs = [each[key] for each in configs]
    return yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True)


def show_info(command: Command, topic: str) -> None:
    with hydra_session(command.started) as session:
        session.show_info(topic, config_name="config", overrides=command.first_job)


def complete(arguments: tuple[str, ...]) -> None:
    if sys.version_info >= (3, 14) and hydra.__version__.startswith("1.3."):
        raise ValueError("On Python 3.14 and later, tab completion needs hydra-core 1.4. Install that.")
    if not any(text.startswith("query=") for text in arguments):
        with hydra_session() as session:
            session.shell_completion("config", list(arguments))
        return
    # Hydra knows a user's study file by another name, and would fail on the words after one.
    os.environ["COMP_LINE"] = re.sub(
        r"\bstudy=(\S+) ",
        lambda match: match[0] if match[1] in shipped("study") else "",
        os.environ.get("COMP_LINE", "simstudy "),
    )
    # A line that is half typed often makes no sense, and an error would land in the middle of it.
    with suppress(ValueError), hydra_session() as session:
        session.shell_completion("config", list(arguments))
