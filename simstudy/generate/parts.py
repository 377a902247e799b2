"""Reading one part of a design from a mapping, with errors that name its key."""

from collections.abc import Collection, Mapping
from typing import Any

from fmcure_core.shared import require_choice, require_number

SMALLEST, LARGEST = 1e-100, 1e100
_REQUIRED: Any = object()


class Part:
    def __init__(self, key: str, values: object) -> None:
        if not isinstance(values, Mapping):
            raise ValueError(f"{key} must be a mapping of settings, not {values!r}.")
        self.key, self.values = key, {str(name): value for name, value in values.items() if value is not None}

    def allow(self, names: Collection[str]) -> "Part":
        for name in self.values:
            if name not in names:
                raise ValueError(f"There is no setting {self.key}.{name}. It takes {', '.join(names)}.")
        return self

    def get(self, name: str, default: Any = _REQUIRED) -> Any:
        if name not in self.values and default is _REQUIRED:
            raise ValueError(f"{self.key}.{name} is needed.")
        return self.values.get(name, default)

    def number(
        self, name: str, low: float = SMALLEST, high: float = LARGEST, default: Any = _REQUIRED
    ) -> Any:
        if (value := self.get(name, default)) is None:
            return None
        require_number(f"{self.key}.{name}", value, low, high)
        return float(value)

    def count(self, name: str, low: int, high: int, default: Any = _REQUIRED) -> Any:
        if (value := self.get(name, default)) is None:
            return None
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        require_number(f"{self.key}.{name}", value, low, high, whole=True)
        return value

    def choice(self, name: str, choices: Collection[str], default: Any = _REQUIRED) -> str:
        require_choice(f"{self.key}.{name}", value := self.get(name, default), choices)
        return value

    def entries(self, name: str, most: int) -> list[Any]:
        values = self.get(name)
        if not isinstance(values, list | tuple) or not 0 < len(values) <= most:
            raise ValueError(f"{self.key}.{name} must be a list of 1 to {most:,} entries.")
        return list(values)

    def numbers(self, name: str, low: float, most: int) -> list[float]:
        for value in (values := self.entries(name, most)):
            require_number(f"Each entry of {self.key}.{name}", value, low, LARGEST)
        return list(map(float, values))


def as_shares(key: str, shares: list[float]) -> list[float]:
    """Returns shares that add up to exactly 1. Thirds may be given to two decimals."""
    if abs(sum(shares) - 1.0) > 0.0101:
        raise ValueError(f"{key} must add up to 1, not {sum(shares):g}.")
    return [share / sum(shares) for share in shares]
