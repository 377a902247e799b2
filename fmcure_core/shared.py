"""All that `simstudy` takes from the library besides its public names. It is not public itself."""

# ruff: noqa: F401
from fmcure_core.api.fit import fit_gaps
from fmcure_core.api.parts import read_model
from fmcure_core.api.selection import select_directly, select_from
from fmcure_core.arguments import as_list, first_few, require_choice, require_number, require_seed
from fmcure_core.cautions import CODES
from fmcure_core.cli.application import prepared
from fmcure_core.cli.config import read_config
from fmcure_core.cli.errors import plain_messages
from fmcure_core.data.gaps import MOST_ROWS, Gaps
from fmcure_core.data.history import Roles
from fmcure_core.data.placing import read_history
from fmcure_core.diagnostics.follow_up import AS_GOOD_AS_ZERO
from fmcure_core.diagnostics.runner import checked_gaps
from fmcure_core.formula.design import MOST_TERMS
from fmcure_core.formula.encoding import Encoding
from fmcure_core.inference.intervals import wald
from fmcure_core.inference.procedures import read_kappa
from fmcure_core.io.columns import events, is_missing
from fmcure_core.io.settings import MOST_VALUES, read_settings
from fmcure_core.numerics.arrays import Bools, Floats, Ints, logistic
from fmcure_core.numerics.model import ESTIMATORS, FRAILTIES, Model, frailty_of
from fmcure_core.numerics.problem import Controls
from fmcure_core.numerics.submodels import SUBMODELS
from fmcure_core.output.style import colour, freeze_layout, new_figure, plain, render, styled
from fmcure_core.output.tables import Table, csv_text, latex_text, number, subscript
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.prediction.simulation import Simulator
from fmcure_core.results.estimate import cautions_so_far, coefficient_columns, inner
from fmcure_core.selection.direct.choose import CRITERIA as DIRECT_CRITERIA
from fmcure_core.selection.direct.choose import MOST_COLUMNS
from fmcure_core.selection.penalties import DIRECT_PENALTIES, PENALTIES
from fmcure_core.selection.search import CRITERIA
