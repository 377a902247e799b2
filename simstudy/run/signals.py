"""Stopping on Ctrl-C or a scheduler's signal, with finished work saved first."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from simstudy.run.worker import STOP_SIGNALS


class Interrupted(BaseException):
    """Not an Exception, which would be recorded as the failure of whichever fit was running."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


class _HandlerRaised(BaseException):
    """Carries an earlier handler's exit past the running fit, which would take it for its own failure."""


@contextmanager
def saving_on_signals(save: Callable[[], None], close: Callable[[], None] = lambda: None) -> Iterator[None]:
    """A signal calls `save` and raises Interrupted. `close` runs at the end, and no signal cuts either short.

    A handler that was already there, such as submitit's, decides instead of Interrupted what happens next.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS if in_main_thread}
    if previous.get(hang_up := getattr(signal, "SIGHUP", None)) == signal.SIG_IGN:
        del previous[hang_up]  # Under nohup, the run is meant to outlive its terminal.
    waiting: list[int] = []
    busy = False

    def pass_on() -> None:
        while waiting:
            handler = previous[number := waiting.pop(0)]
            if not callable(handler) or handler is signal.default_int_handler:
                waiting.clear()
                raise Interrupted(number)
            try:
                handler(number, None)
            except (Exception, SystemExit) as error:
                raise _HandlerRaised(error) from None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal busy
        waiting.append(number)
        if not busy:
            busy = True
            save()
            pass_on()
            busy = False

    for number in previous:
        signal.signal(number, handle)
    try:
        try:
            yield
        finally:
            busy = True
            try:
                close()
            finally:
                for number, handler in previous.items():
                    signal.signal(number, handler)
        pass_on()
    except _HandlerRaised as carrier:
        raise carrier.args[0] from None
