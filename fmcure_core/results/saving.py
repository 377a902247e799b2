"""A result as JSON: what predictions need and what a reader should know, and no patient's row.

docs/inference.md describes the format.
"""

import json
from dataclasses import dataclass, fields
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.data.encoding import Encoding
from fmcure_core.data.history import Roles
from fmcure_core.data.sample import Scaling
from fmcure_core.data.saving import from_plain, to_plain
from fmcure_core.results.curves import Curve
from fmcure_core.results.draws import Draws
from fmcure_core.results.intervals import Intervals
from fmcure_core.results.predictions import Predictions
from fmcure_core.results.predictor import Predictor
from fmcure_core.results.uncertainty import Uncertainty

KIND, FORMAT = "fmcure fit", 1
MOST_BYTES = 1024**3
#: The attributes of a fit that a loaded one has too.
FACTS = (
    "label", "frailty", "ties", "status", "theta", "rho", "frailty_variance", "cure_fraction",
    "n_subjects", "n_gaps", "n_events", "notes",
)  # fmt: skip
_WHOLE_NUMBERS = ("varying", "bin_of_jump")


@dataclass(frozen=True, eq=False, repr=False)
class SavedFit(Predictions):
    """It predicts and scores as the fit did, and has its `coefficients`, `theta`, `notes` and counts."""

    _model: Predictor
    _spread: Intervals | None
    _table: dict[str, list[Any]]
    _facts: dict[str, Any]

    @property
    def _predictor(self) -> Predictor:
        return self._model

    def _uncertainty(self) -> Intervals:
        if self._spread is None:
            raise ValueError(
                "This fit was saved without intervals. Save an unpenalized marginal fit, or bootstrap first."
            )
        return self._spread

    @property
    def coefficients(self) -> pd.DataFrame:
        return pd.DataFrame(self._table)

    def __getattr__(self, name: str) -> Any:
        if name not in FACTS:
            raise AttributeError(
                f"A loaded fit has no {name!r}, as it holds no data. It has {', '.join(FACTS)}."
            )
        return json.loads(json.dumps(self._facts[name]))

    def __repr__(self) -> str:
        head = f"Saved fit ({self.label}): {self.n_subjects:,} subjects, {self.n_events:,} events"
        return "\n".join(
            [
                head,
                self.coefficients.to_string(index=False, max_rows=60),
                *(f"Note: {note}" for note in self.notes),
            ]
        )


def predictor_of(fit: SavedFit) -> Predictor:
    return fit._model


def save(
    path: str | PathLike[str],
    predictor: Predictor,
    spread: Intervals | None,
    table: pd.DataFrame,
    facts: dict[str, Any],
) -> None:
    roles = {field.name: getattr(predictor.roles, field.name) for field in fields(Roles)}
    if isinstance(roles["event_value"], set | np.ndarray):
        roles["event_value"] = list(roles["event_value"])
    content = {
        "facts": facts,
        "table": _plain(table.to_dict("list")),
        "roles": _plain(roles),
        "encoding": predictor.encoding.to_json(),
        "scaling": _plain(vars(predictor.scaling)),
        "coefficients": to_plain(predictor.coefficients),
        "variance": predictor.variance,
        "curves": [_plain(vars(curve)) for curve in predictor.curves],
        Uncertainty.key: None,
        Draws.key: None,
    }
    if spread is not None:
        content[spread.key] = _plain(vars(spread))
    whole = {"kind": KIND, "format": FORMAT, "sha256": _digest(content), "content": content}
    try:
        Path(path).write_text(json.dumps(whole, allow_nan=False) + "\n", encoding="utf-8")
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}.") from error


def load(path: str | PathLike[str]) -> SavedFit:
    """Reads what `save` wrote. It runs no code from the file."""
    try:
        if Path(path).stat().st_size > MOST_BYTES:
            raise ValueError(f"it is past the limit of {MOST_BYTES:,} bytes")
        try:
            whole = json.loads(Path(path).read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not JSON, or is cut short ({error})") from error
        if (
            not isinstance(whole, dict)
            or whole.get("kind") != KIND
            or not isinstance(whole.get("format"), int)
        ):
            raise ValueError("it is not a saved fit")
        if whole["format"] > FORMAT:
            raise ValueError(
                f"it has format {whole['format']}, from a newer release; this one reads up to format "
                f"{FORMAT}. Upgrade simstudy"
            )
        if whole.get("sha256") != _digest(whole.get("content")):
            raise ValueError("it is damaged, as its content does not match its checksum")
        return _loaded(whole["content"])
    except OSError as error:
        raise ValueError(f"Cannot load {path}: {error.strerror or error}.") from error
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"Cannot load {path}: it is damaged ({type(error).__name__}: {error}).") from error
    except ValueError as error:
        raise ValueError(f"Cannot load {path}: {str(error).rstrip('.')}.") from error


def _loaded(content: dict[str, Any]) -> SavedFit:
    predictor = Predictor(
        Roles(**_values(content["roles"])),
        Encoding.from_json(content["encoding"]),
        Scaling(**_values(content["scaling"])),
        from_plain(content["coefficients"]),
        float(content["variance"]),
        tuple(Curve(**_values(curve)) for curve in content["curves"]),
    )
    spread: Intervals | None = None
    if (plain := content[Uncertainty.key] or content.get(Draws.key)) is not None:
        parts = _values(plain)
        parts |= {name: parts[name].astype(np.intp) for name in _WHOLE_NUMBERS}
        if content[Uncertainty.key] is None:
            spread = Draws(**parts)
        else:
            parts["coefficients"] = parts["coefficients"].reshape(len(parts["varying"]), len(parts["sigma"]))
            spread = Uncertainty(**parts)
    return SavedFit(
        predictor, spread, _values(content["table"]), {name: content["facts"][name] for name in FACTS}
    )


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {name: to_plain(value) for name, value in values.items()}


def _values(plain: dict[str, Any]) -> dict[str, Any]:
    return {name: from_plain(value) for name, value in plain.items()}


def _digest(content: object) -> str:
    return sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
