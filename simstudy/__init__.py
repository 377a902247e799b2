"""Monte Carlo studies of penalized frailty mixture cure models.

The names exported here and the `simstudy` command are the public interface. The submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario
    from simstudy.generate.weibull import simulate
    from simstudy.summarise.tidy import load

__all__ = ["Scenario", "load", "simulate"]

_HOMES = {"Scenario": "generate.scenario", "load": "summarise.tidy", "simulate": "generate.weibull"}


def __getattr__(name: str) -> object:
    # Imported on first use, so that a new worker can shield itself from signals before pandas loads.
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)
