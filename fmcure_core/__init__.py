"""Penalized frailty mixture cure models for recurrent events.

Start with `fit`. The examples in these pages go on from its example, where `bladder`, `fit` and `patients`
are made. The names exported here are the public interface. The submodules are not.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from fmcure_core import pickles

if TYPE_CHECKING:
    from fmcure_core.api.averaged import Averaged
    from fmcure_core.api.comparing import compare
    from fmcure_core.api.cure_plot import plot_cure_profile
    from fmcure_core.api.fit import Fit
    from fmcure_core.api.fitting import fit, select
    from fmcure_core.api.parts import Death, Frailty, Spline
    from fmcure_core.api.selection import Selection
    from fmcure_core.cautions import Caution, ConvergenceWarning, DataWarning, caution_codes, silence
    from fmcure_core.io.examples import load_bladder
    from fmcure_core.io.reading import read_table
    from fmcure_core.output.figures.effects import plot_effect
    from fmcure_core.output.figures.events import plot_events
    from fmcure_core.output.figures.forest import plot_coefficients
    from fmcure_core.output.figures.hazards import plot_hazards
    from fmcure_core.output.figures.path import plot_path
    from fmcure_core.output.figures.survival import plot_survival
    from fmcure_core.results.saving import SavedFit, load

__version__ = version("simstudy")
__all__ = [
    "Averaged",
    "Caution",
    "ConvergenceWarning",
    "DataWarning",
    "Death",
    "Fit",
    "Frailty",
    "SavedFit",
    "Selection",
    "Spline",
    "caution_codes",
    "compare",
    "fit",
    "load",
    "load_bladder",
    "plot_coefficients",
    "plot_cure_profile",
    "plot_effect",
    "plot_events",
    "plot_hazards",
    "plot_path",
    "plot_survival",
    "read_table",
    "select",
    "silence",
]
#: Each name is imported when it is first used, so that a command need not wait for pandas and SciPy to start.
_HOMES = {
    "api.averaged": "Averaged",
    "api.comparing": "compare",
    "api.cure_plot": "plot_cure_profile",
    "api.fit": "Fit",
    "api.fitting": "fit select",
    "api.parts": "Death Frailty Spline",
    "api.selection": "Selection",
    "cautions": "Caution ConvergenceWarning DataWarning caution_codes silence",
    "io.examples": "load_bladder",
    "io.reading": "read_table",
    "output.figures.effects": "plot_effect",
    "output.figures.events": "plot_events",
    "output.figures.forest": "plot_coefficients",
    "output.figures.hazards": "plot_hazards",
    "output.figures.path": "plot_path",
    "output.figures.survival": "plot_survival",
    "results.saving": "SavedFit load",
}

# Type checkers would take any misspelt name as one that this supplies.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"TYPE_CHECKING", "import_module"})


def _restore(name: str, *arguments: object) -> object:
    """Makes an object of a pickle. Stored pickles name this function, so it never moves."""
    kind = pickles.class_named(name)
    return kind.__new__(kind, *arguments)


pickles.install(_restore)
