"""Penalized frailty mixture cure models for recurrent events.

The names exported here are the public interface. The submodules are not.
"""

from fmcure_core.api import fit, select
from fmcure_core.data.columns import DataWarning
from fmcure_core.data.examples import load_bladder
from fmcure_core.data.reading import read_table
from fmcure_core.fits import Averaged, Fit, Selection
from fmcure_core.output.figures.forest import plot_coefficients
from fmcure_core.output.figures.hazards import plot_hazards
from fmcure_core.output.figures.path import plot_path
from fmcure_core.output.figures.survival import plot_survival
from fmcure_core.results.diagnostics import ConvergenceWarning
from fmcure_core.results.saving import load

__all__ = [
    "Averaged",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Selection",
    "fit",
    "load",
    "load_bladder",
    "plot_coefficients",
    "plot_hazards",
    "plot_path",
    "plot_survival",
    "read_table",
    "select",
]
