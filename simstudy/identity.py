"""Short, stable names for values. Stored results and random streams hang on them: they must never change."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from os import PathLike, fspath
from typing import Any


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:16]


def _canonical(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def changed_fields(settings: Any) -> dict[str, Any]:
    """A dataclass's values that are not defaults, so that a field added later renames nothing."""
    changed = {}
    for field in fields(settings):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if (value := getattr(settings, field.name)) != default:
            changed[field.name] = value
    return changed


def as_plain(value: Any) -> Any:
    """Returns a copy in JSON's types, so that a value is the same before and after it is stored."""
    if isinstance(value, Mapping):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
