"""All that `simstudy` takes from the library besides its public names. It is not public itself."""

# ruff: noqa: F401
from fmcure_core.checks import require_choice, require_number
from fmcure_core.cli.errors import plain_messages
from fmcure_core.data.formulas import MOST_TERMS
from fmcure_core.data.gaps import MOST_ROWS
from fmcure_core.data.settings import MOST_VALUES, read_settings
from fmcure_core.numerics.arrays import Bools, Floats, Ints, logistic
from fmcure_core.numerics.model import ESTIMATORS, FRAILTIES, Model
from fmcure_core.numerics.problem import Controls
from fmcure_core.output.style import colour, new_figure, plain, render, styled
from fmcure_core.output.tables import Table, csv_text, number, subscript
from fmcure_core.results.estimate import coefficient_columns, wald
from fmcure_core.selection.penalties import PENALTIES
