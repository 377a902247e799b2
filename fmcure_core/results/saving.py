"""A result as JSON: what predictions need and what a reader should know, and no patient's row.

docs/details.md describes the format.
"""

import json
from dataclasses import dataclass, fields
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.cautions import CODES, Caution, not_silenced, with_code
from fmcure_core.data.history import Roles
from fmcure_core.data.sample import Scaling
from fmcure_core.formula.encoding import Encoding
from fmcure_core.inference.delta_method import DeltaMethod
from fmcure_core.inference.intervals import Intervals
from fmcure_core.inference.percentiles import Percentiles
from fmcure_core.io.json_values import from_plain, to_plain
from fmcure_core.numerics.baselines.spline_curve import SplineCurve
from fmcure_core.numerics.baselines.step_curve import StepCurve
from fmcure_core.numerics.frailties.base import Loadings
from fmcure_core.numerics.model import frailty_of
from fmcure_core.numerics.submodels import Blocks
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.results.estimate import Estimate
from fmcure_core.results.predictions import Predictions
from fmcure_core.results.upgrades import current_state, from_format_1

KIND, FORMAT = "fmcure fit", 2
MOST_BYTES = 1024**3
#: The attributes of a fit that a loaded one has too.
FACTS = (
    "label", "frailty", "ties", "status", "theta", "rho", "frailty_variance", "cure_fraction",
    "n_subjects", "n_gaps", "n_events", "n_deaths", "cure_fraction_interval",
)  # fmt: skip
_WHOLE_NUMBERS = ("varying", "group_of_parameter")
#: The classes that a file may name, each of which is saved as its fields.
_KINDS: dict[str, Any] = {
    "jumps": StepCurve,
    "spline": SplineCurve,
    "delta": DeltaMethod,
    "percentiles": Percentiles,
}


@dataclass(frozen=True, eq=False, repr=False)
class SavedFit(Predictions):
    """A result that `load` has read. It predicts and scores as the fit did, and holds no patient's row.

    Attributes:
        label, frailty, ties, status, theta, rho, frailty_variance, cure_fraction, n_subjects, n_gaps,
        n_events, n_deaths, cure_fraction_interval: As those of `Fit`. The last two may be None in older
        files.

    Example:
        >>> fit.save("fit.json")
        >>> fm.load("fit.json").n_events
        189
    """

    _model: Predictor
    _uncertainty: Intervals | None
    _table: dict[str, list[Any]]
    _facts: dict[str, Any]
    _notes: tuple[Caution, ...]

    @property
    def _predictor(self) -> Predictor:
        return self._model

    def _intervals(self) -> Intervals:
        if self._uncertainty is None:
            raise ValueError(
                "This fit was saved without intervals. Save an unpenalized marginal fit, or bootstrap first."
            )
        return self._uncertainty

    @property
    def coefficients(self) -> pd.DataFrame:
        """The fit's table of coefficients."""
        return pd.DataFrame(self._table)

    @property
    def notes(self) -> list[Caution]:
        """The fit's caveats. Of one that may quote data, only the meaning of its code was saved."""
        return not_silenced(self._notes)

    def __getattr__(self, name: str) -> Any:
        if name not in FACTS:
            raise AttributeError(
                f"A loaded fit has no {name!r}, as it holds no data. It has {', '.join(FACTS)}."
            )
        return self._facts.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *FACTS]

    def __repr__(self) -> str:
        head = f"Saved fit ({self.label}): {self.n_subjects:,} subjects, {self.n_events:,} events"
        notes = (f"Note: {with_code(note)}" for note in self.notes)
        return "\n".join([head, self.coefficients.to_string(index=False, max_rows=60), *notes])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_state(state))


def predictor_of(fit: SavedFit) -> Predictor:
    return fit._model


def save(path: str | PathLike[str], result: Estimate) -> None:
    predictor, intervals = result._predictor, result._intervals_if_any()
    roles = {field.name: getattr(predictor.roles, field.name) for field in fields(Roles)}
    roles |= {name: list(value) for name, value in roles.items() if isinstance(value, set | np.ndarray)}
    withheld = "The details are not saved, as they may quote rows."
    notes = dict.fromkeys(
        Caution(note.code, CODES[note.code].meaning, withheld) if note.quotes_data else note
        for note in (*result._quick_notes, *result._profile_cautions)
    )
    content = {
        "facts": {name: getattr(result, name) for name in FACTS},
        "notes": [note.__getnewargs__() for note in notes],
        "table": _plain(result.coefficients.to_dict("list")),
        "roles": _plain(roles),
        "encoding": predictor.encoding.to_json(),
        "centre": to_plain(predictor.scaling.centre),
        "scale": to_plain(predictor.scaling.scale),
        "blocks": list(predictor.scaling.blocks.sizes.items()),
        "coefficients": to_plain(predictor.coefficients),
        "frailty": {
            "kind": predictor.frailty.name,
            "distribution": predictor.frailty.distribution,
            "variances": to_plain(predictor.frailty.variances),
            "loadings": vars(predictor.frailty.loadings),
        },
        "curves": list(map(_with_kind, predictor.curves)),
        "intervals": None if intervals is None else _with_kind(intervals),
    }
    whole = {"kind": KIND, "format": FORMAT, "sha256": _digest(content), "content": content}
    try:
        Path(path).write_text(json.dumps(whole, allow_nan=False) + "\n", encoding="utf-8")
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}.") from error


def load(path: str | PathLike[str]) -> SavedFit:
    """Reads a result that `save` wrote, in this release or an earlier one. It runs no code from the file.

    Args:
        path: The JSON file.

    Returns:
        A `SavedFit`, which predicts and scores as the fit did.

    Raises:
        ValueError: If the file is damaged, or from a newer release.

    Example:
        >>> fit.save("fit.json")
        >>> fm.load("fit.json").predict_cure(patients).equals(fit.predict_cure(patients))
        True
    """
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
        return _loaded(from_format_1(whole["content"]) if whole["format"] == 1 else whole["content"])
    except OSError as error:
        raise ValueError(f"Cannot load {path}: {error.strerror or error}.") from error
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"Cannot load {path}: it is damaged ({type(error).__name__}: {error}).") from error
    except ValueError as error:
        raise ValueError(f"Cannot load {path}: {str(error).rstrip('.')}.") from error


def _loaded(content: dict[str, Any]) -> SavedFit:
    saved = content["frailty"]
    loadings = saved.get("loadings", {})
    loadings = Loadings(**loadings | {"free": tuple(loadings.get("free", ()))})
    frailty = frailty_of(saved["kind"], saved.get("distribution", "normal"), loadings)
    predictor = Predictor(
        Roles(**_values(content["roles"])),
        Encoding.from_json(content["encoding"]),
        Scaling(
            from_plain(content["centre"]),
            from_plain(content["scale"]),
            Blocks.of_sizes(dict(content["blocks"])),
        ),
        from_plain(content["coefficients"]),
        frailty.fitted(from_plain(saved["variances"])),
        tuple(map(_of_kind, content["curves"])),
        content["facts"].get("ties") == "exact",
    )
    facts = {
        name: tuple(value) if isinstance(value, list) else value for name, value in content["facts"].items()
    }
    intervals = None if content["intervals"] is None else _of_kind(content["intervals"])
    notes = tuple(Caution(*note) for note in content["notes"])
    return SavedFit(predictor, intervals, _values(content["table"]), facts, notes)


def _with_kind(value: object) -> dict[str, Any]:
    return {"kind": next(name for name, kind in _KINDS.items() if type(value) is kind)} | _plain(vars(value))


def _of_kind(plain: dict[str, Any]) -> Any:
    parts = _values(plain)
    parts |= {name: parts[name].astype(np.intp) for name in _WHOLE_NUMBERS if name in parts}
    return _KINDS[parts.pop("kind")](**parts)


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {name: to_plain(value) for name, value in values.items()}


def _values(plain: dict[str, Any]) -> dict[str, Any]:
    return {name: from_plain(value) for name, value in plain.items()}


def _digest(content: object) -> str:
    return sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
