"""What a command asks of Hydra itself, on the command line or in a study file."""

import re
import subprocess
from dataclasses import dataclass, field
from typing import Any

import hydra
from omegaconf import OmegaConf

from simstudy.config.keys import flatten, is_within

_RECORDED = ("overrides", "runtime", "searchpath", "job.override_dirname", "mode")
_REFUSED = {
    "run": "has no effect: results go where out=DIR says",
    "job.chdir": "cannot be used: jobs share one out, and stay in the folder where the command began",
    "help": "has no effect",
    "hydra_help": "has no effect",
}


@dataclass(frozen=True)
class Launching:
    #: The settings under `hydra` that differ from the shipped ones.
    changed: dict[str, Any] = field(default_factory=dict)
    launcher: dict[str, Any] = field(default_factory=dict)
    #: hydra.sweeper.params, as overrides.
    sweeps: tuple[str, ...] = ()
    mode: str | None = None

    @classmethod
    def read(cls, arguments: list[str]) -> "Launching":
        """Within a Hydra session. Composing shows the settings wherever they were made."""
        given, usual = _settings(arguments), _settings([])
        if not given["sweeper"]["_target_"].endswith(".BasicSweeper"):
            raise ValueError(
                "hydra/sweeper must be basic: the others search for a best value, and a study returns none."
            )
        before = flatten(usual)
        changed = {
            key: value
            for key, value in flatten(given).items()
            if before.get(key) != value and not any(is_within(key, name) for name in _RECORDED)
        }
        for key in changed:
            for name, reason in _REFUSED.items():
                if is_within(key, name):
                    raise ValueError(f"hydra.{key} {reason}.")
        sweeps = tuple(f"{key}={value}" for key, value in flatten(given["sweeper"]["params"] or {}).items())
        if own := [text for text in sweeps if text.lstrip("+~").startswith(("hydra", "study="))]:
            raise ValueError(f"hydra.sweeper.params cannot hold {own[0]}. Give it on the command line.")
        return cls(changed, given["launcher"], sweeps, given["mode"] and given["mode"].name)

    @property
    def needs_hydra(self) -> bool:
        """A plain sweep does not, and its jobs then share one pool of workers."""
        return any(not is_within(key, "sweeper.params") for key in self.changed)

    @property
    def uses_joblib(self) -> bool:
        return "joblib" in self.launcher.get("_target_", "")

    @property
    def uses_slurm(self) -> bool:
        return "Slurm" in self.launcher.get("_target_", "")

    def array_limit(self) -> int | None:
        """Returns the most jobs that SLURM takes in one array, unless the user has set a batch's size."""
        if not self.uses_slurm or "sweeper.max_batch_size" in self.changed:
            return None
        try:
            config = subprocess.run(["scontrol", "show", "config"], capture_output=True, timeout=30).stdout
        except (OSError, subprocess.TimeoutExpired):
            return None
        limits = re.findall(rb"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
        # A limit of 0 forbids arrays, and a lone job is sent without one.
        return max(min(map(int, limits)), 1) if limits else None


def _settings(arguments: list[str]) -> Any:
    return OmegaConf.to_container(hydra.compose("config", arguments, return_hydra_config=True).hydra)
