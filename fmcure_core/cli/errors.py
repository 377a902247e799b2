"""Errors and warnings as a command line shows them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import click

from fmcure_core.arguments import SPELLING


class PlainGroup(click.Group):
    """Its commands run under `plain_messages`. As a context's resource, click 8.2 would show it no error."""

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows, click would expand the formula a*b as if it named files.
        options["windows_expand_args"] = False
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        token = SPELLING.set(partial(self._spelling, ctx))
        try:
            with plain_messages():
                return super().invoke(ctx)
        finally:
            SPELLING.reset(token)

    def _spelling(self, ctx: click.Context, name: str, value: object) -> str:
        """Returns a setting as the running command takes it: as a flag, or as a key of its YAML file."""
        flag, text = "--" + name.replace("_", "-"), "none" if value is None else str(value)
        if any(flag in each.opts for each in self.commands[ctx.invoked_subcommand or "fit"].params):
            return flag if value in (..., True) else f"{flag} {text}"
        return name if value is ... else f"'{name}: {text if text[0].isalnum() else repr(text)}'"


@contextmanager
def plain_messages() -> Iterator[None]:
    """Each warning once and without its source line; bad input as one message and exit status 2."""
    from fmcure_core.cautions import with_code

    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(
                "Warning: "
                f"{with_code(message.args[0] if isinstance(message, Warning) and message.args else message)}",
                file=sys.stderr,
                flush=True,
            )

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a redirected table in a code page that lacks some of its letters.
            encoding = "utf-8" if stream is sys.stdout and not stream.isatty() else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except BrokenPipeError:
        raise SystemExit(1) from None
    except (ValueError, OSError, MemoryError) as error:
        with suppress(OSError):  # The terminal may be what failed.
            print(f"Error: {str(error) or 'out of memory'}", file=sys.stderr, flush=True)
        raise SystemExit(2) from None
