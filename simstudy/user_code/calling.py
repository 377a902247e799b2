"""What `simulate` must know when a user's function calls it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: True while a user's generator runs. By `simulate`, it means the built-in one.
IN_GENERATOR = ContextVar("in_generator", default=False)
#: While a method or a measure runs, the study's generator by its reference, as a worker may lack its file.
STUDYS_GENERATOR: ContextVar[dict[str | None, Any] | None] = ContextVar("studys_generator", default=None)


@contextmanager
def holding(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
