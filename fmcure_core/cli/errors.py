"""Errors and warnings as a command line shows them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

_ARGUMENT = re.compile(r"""(?<![\w.(-])([a-z_]+)=(?:(['"])([\w,.]+)\2|(\d+(?:\.\d+)?))""")


class PlainGroup(click.Group):
    """Its commands run under `plain_messages`. As a context's resource, click 8.2 would show it no error."""

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows, click would expand the formula a*b as if it named files.
        options["windows_expand_args"] = False
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with plain_messages():
            return super().invoke(ctx)


def respelt(message: str) -> str:
    """The library's advice, such as frailty='none', as the running command takes it."""
    context = click.get_current_context(silent=True)
    root = context.find_root() if context else None
    if root is None or not isinstance(root.command, PlainGroup):
        return message
    commands = root.command.commands
    # Some advice gives both spellings already.
    message = re.sub(r"(\w+='\w+') \(--[\w-]+ \w+\)", r"\1", message)
    flags = {
        name: {flag for each in command.params for flag in each.opts} for name, command in commands.items()
    }
    own = flags.get(root.invoked_subcommand or "", set())

    def spell(match: re.Match[str]) -> str:
        flag, value = "--" + match[1].replace("_", "-"), match[3] or match[4]
        if flag in own:
            return f"{flag} {value}"
        is_key = root.invoked_subcommand == "analyse" and flag in flags["fit"]
        return f"'{match[1]}: {value if value[0].isalnum() else repr(value)}'" if is_key else match[0]

    def spell_name(match: re.Match[str]) -> str:
        flag = "--" + match[0].replace("_", "-")
        return flag if flag in own and flag not in message else match[0]

    return re.sub(
        r"(?<![\w'\"`./-])[a-z]+_[a-z_]+(?![\w'\"`/]|\.\w)", spell_name, _ARGUMENT.sub(spell, message)
    )


@contextmanager
def plain_messages() -> Iterator[None]:
    """Each warning once and without its source line; bad input as one message and exit status 2."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {respelt(str(message))}", file=sys.stderr, flush=True)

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
            print(f"Error: {respelt(str(error)) or 'out of memory'}", file=sys.stderr, flush=True)
        raise SystemExit(2) from None
