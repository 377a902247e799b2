"""Draws a study's figures and turns them into files' contents, on several cores where that is safe."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from fmcure_core.shared import render
from simstudy.report.figures.heat_map import heat_map
from simstudy.report.figures.nested_loop import nested_loop
from simstudy.report.figures.paper_figures import figure1, figure2
from simstudy.report.figures.power_curve import power
from simstudy.report.figures.zip_plots import zip_plots
from simstudy.summarise.summary import Summary

#: Each figure, and the resolution of its PNG file.
FIGURES = {
    "figure1": (figure1, 300),
    "figure2": (figure2, 300),
    "heat_map": (heat_map, 150),
    "zip_plots": (zip_plots, 150),
    "nested_loop": (nested_loop, 150),
    "power": (power, 300),
}
_inherited: list[Summary] = []


class FigureFiles(NamedTuple):
    name: str
    pdf: bytes
    png: bytes
    caption: str
    is_empty: bool


@contextmanager
def drawing(summary: Summary, names: list[str], processes: int) -> Iterator[Iterator[FigureFiles]]:
    """Starts on the figures, and gives them in order. The caller can do other work before it takes them.

    Only a forked process pays, since a fresh one spends longer on imports than on its figures. Forking is
    safe on Linux in a program that has started no threads. Inside a user's program that cannot be known.
    """
    if processes == 1 or sys.platform != "linux" or threading.active_count() > 1:
        yield (_files(summary, name) for name in names)
        return
    # Done before the fork, these are not done again in each process.
    import matplotlib.backends.backend_pdf  # noqa: F401

    summary.tables  # noqa: B018
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(processes, len(names)), fork, _inherited.append, (summary,)) as pool:
        with warnings.catch_warnings():
            # Python counts the idle threads of Arrow and BLAS, which both prepare for a fork.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            results = pool.map(_in_child, names)
        yield (_with_warnings(*each) for each in results)


def _files(summary: Summary, name: str) -> FigureFiles:
    draw, dpi = FIGURES[name]
    figure, caption, is_empty = draw(summary)
    return FigureFiles(name, render(figure, "pdf"), render(figure, "png", dpi), caption, is_empty)


def _in_child(name: str) -> tuple[FigureFiles, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        return _files(_inherited[0], name), [each.message for each in caught]


def _with_warnings(files: FigureFiles, messages: list[Warning | str]) -> FigureFiles:
    for message in messages:
        warnings.warn(message, stacklevel=1)
    return files
