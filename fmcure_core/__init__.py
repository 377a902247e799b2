"""Penalized frailty mixture cure models for recurrent events.

The names exported here are the public interface. The submodules are not.
"""

from fmcure_core.data.columns import DataWarning
from fmcure_core.data.examples import load_bladder
from fmcure_core.data.reading import read_table
from fmcure_core.fits import Fit, Selection
from fmcure_core.fitting import fit
from fmcure_core.plots import plot_coefficients, plot_path, plot_survival
from fmcure_core.results.diagnostics import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Selection",
    "fit",
    "load_bladder",
    "plot_coefficients",
    "plot_path",
    "plot_survival",
    "read_table",
]
