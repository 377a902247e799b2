"""Users' R functions as methods and generators. The file's text travels to the workers."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fmcure_core as fm
from simstudy.identity import digest
from simstudy.user_code.python_code import OwnCode
from simstudy.user_code.r_process import RCrash, RError, ask_r

#: The words in the state of R's Mersenne Twister. Setting them all keeps any two replications apart.
_STATE = 624


@dataclass(frozen=True)
class RCode(OwnCode):
    name: str
    parameters: tuple[str, ...]

    def call(
        self,
        *arguments: object,
        stream: np.random.Generator,
        offered: dict[str, object],
        options: dict[str, Any],
    ) -> Any:
        """R has no use for NumPy's generators: its own is seeded from `stream` instead."""
        asked = {"scenario": offered["scenario"]} if "scenario" in offered and self._wants_scenario else {}
        call = {
            "state": stream.integers(1 - 2**31, 2**31, _STATE),
            "arguments": [_plain(each) for each in arguments if not isinstance(each, np.random.Generator)],
            "keywords": {name: _plain(value) for name, value in (asked | options).items()},
        }
        result = ask_r(_naming(self.payload, self.name) | call)
        # A measure's numbers come as vectors of length one.
        if isinstance(result, dict):
            return {name: value.item() for name, value in result.items()}
        return result.item() if isinstance(result, np.ndarray) and result.size == 1 else result

    def prepare(self) -> None:
        ask_r(_naming(self.payload, self.name))

    @property
    def _wants_scenario(self) -> bool:
        return "scenario" in self.parameters[1:]

    def check(self, count: int, offered: Iterable[str], options: dict[str, Any]) -> None:
        if not self.parameters:
            raise TypeError("it takes no argument")
        if self.parameters[0] in options:
            raise TypeError(f"its first argument, {self.parameters[0]}, cannot be an option")
        if "rng" in self.parameters and "rng" not in options:
            raise TypeError("an R function gets no rng, as R's own generator is seeded for it")
        if "..." not in self.parameters and (
            odd := [name for name in options if name not in self.parameters]
        ):
            raise TypeError(f"it has no argument {odd[0]}")


def _plain(value: Any) -> Any:
    """A scenario becomes a list of its settings, and a fit its table of coefficients."""
    if isinstance(value, fm.Fit | fm.Selection | fm.Averaged):
        return value.coefficients
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value) | {"columns": getattr(value, "columns", None)}
    return value


def _naming(source: bytes, name: str) -> dict[str, Any]:
    text = source.decode("utf-8-sig").replace("\r\n", "\n")
    return {"key": digest(text), "source": text, "name": name}


def is_r(reference: str) -> bool:
    return reference.lower().endswith(".r") or reference.rpartition(":")[0].lower().endswith(".r")


def load_r(reference: str, home: Path) -> RCode:
    """`reference` is file.R:function. The file is run once here, so that its errors come before any work."""
    where, _, name = reference.rpartition(":")
    if not name or not where.lower().endswith(".r"):
        raise ValueError(f"{reference!r} must name a function, as in peers.R:cox.")
    if (path := next(filter(Path.is_file, (home / where, Path(where))), None)) is None:
        raise ValueError(f"there is no file {where} in {home.resolve()}.")
    try:
        found = ask_r(_naming(source := path.read_bytes(), name))
    except UnicodeDecodeError:
        raise ValueError(f"cannot load {reference}: save the file as UTF-8.") from None
    except (RError, RCrash, OSError) as error:
        raise ValueError(f"cannot load {reference}: {str(error).rstrip('.')}.") from error
    # As R has parsed it, so without comments and layout.
    code = [statement.tolist() for statement in found["code"]]
    versions = {package: str(version[0]) for package, version in found["versions"].items()}
    return RCode(
        digest([name, code]),
        source,
        name,
        tuple(found["parameters"]),
        sources={path.name: source},
        versions=versions,
    )
