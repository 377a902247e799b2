"""All that `simstudy` takes from the library besides its public names. It is not public itself."""

# ruff: noqa: F401
from fmcure_core.api import select_among
from fmcure_core.checks import require_choice, require_number
from fmcure_core.cli.application import prepared
from fmcure_core.cli.config import read_config
from fmcure_core.cli.errors import plain_messages
from fmcure_core.data.columns import events, is_missing
from fmcure_core.data.encoding import Encoding
from fmcure_core.data.formulas import MOST_TERMS
from fmcure_core.data.gaps import MOST_ROWS, Gaps, read_gaps
from fmcure_core.data.history import Roles
from fmcure_core.data.settings import MOST_VALUES, read_settings
from fmcure_core.fits import fit_of, select_from
from fmcure_core.numerics.arrays import Bools, Floats, Ints, logistic
from fmcure_core.numerics.model import ESTIMATORS, FRAILTIES, Model
from fmcure_core.numerics.problem import Controls
from fmcure_core.output.style import colour, new_figure, plain, render, styled
from fmcure_core.output.tables import Table, csv_text, number, subscript
from fmcure_core.results.analysis import analysed
from fmcure_core.results.choosing import read_kappa
from fmcure_core.results.estimate import coefficient_columns, inside, wald
from fmcure_core.results.simulation import Simulator, Truth
from fmcure_core.selection.direct.choose import CRITERIA as DIRECT_CRITERIA
from fmcure_core.selection.direct.choose import MOST_COLUMNS
from fmcure_core.selection.penalties import DIRECT_PENALTIES, PENALTIES
from fmcure_core.selection.search import CRITERIA
