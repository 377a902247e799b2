"""Monte Carlo studies of penalized frailty mixture cure models.

The names exported here and the `simstudy` command are the public interface. The submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario, simulate
    from simstudy.interface.results import Results
    from simstudy.interface.run_study import run_study
    from simstudy.summarise.tidy import load

__all__ = ["Results", "Scenario", "load", "run_study", "simulate"]

_HOMES = {
    "Results": "interface.results",
    "Scenario": "generate.scenario",
    "load": "summarise.tidy",
    "run_study": "interface.run_study",
    "simulate": "generate.scenario",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that a new worker can shield itself from signals before pandas loads.
    if name == "__version__":
        return import_module("importlib.metadata").version("simstudy")
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
