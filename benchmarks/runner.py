"""Runs `simstudy` without its report, and prints the seconds this process spent generating and fitting."""

import json
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any
from unittest.mock import patch

from simstudy.cli.main import main
from simstudy.fit.methods import Method
from simstudy.fit.replication import Task

spent: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: object) -> Any:
        started = perf_counter()
        result = function(*arguments)
        spent.append(perf_counter() - started)
        return result

    return call


if __name__ == "__main__":
    with (
        patch("simstudy.cli.launch.show_report"),
        patch.object(Task, "data_set", timed(Task.data_set)),
        patch.object(Method, "apply", timed(Method.apply)),
    ):
        main(sys.argv[1:], standalone_mode=False)
    print(json.dumps({"working": sum(spent)}))
