"""What the first release computed and pickled. Never regenerate these files."""

import gzip
import json
import pickle

import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.data.release1 import program
from tests.helpers import ROOT

RELEASED = ROOT / "tests/data/release1"
NUMBERS = json.loads((RELEASED / "numbers.json").read_text())
# The marginal estimator's quadrature is good to 2e-4, and its profile to 2% of a standard error.
BY_QUADRATURE = ("marginal", "weibull", "no cure", "alasso")


@pytest.fixture(scope="module")
def refitted():
    return program.fits()


@pytest.fixture(scope="module")
def unpickled():
    return pickle.loads(gzip.decompress((RELEASED / "fits.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", NUMBERS)
def test_a_released_program_prints_the_same_numbers(refitted, name):
    for key, values in program.numbers(refitted[name]).items():
        error = (2e-3 if key == "theta_interval" else 2e-4) if name in BY_QUADRATURE else 1e-6
        assert_allclose(values, NUMBERS[name][key], rtol=error, atol=error, err_msg=key)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*NUMBERS, "tied"])
def test_a_released_pickle_opens_whole_and_still_works(unpickled, name):
    fit, expected = unpickled[name]
    for key, values in program.numbers(fit).items():
        assert_allclose(values, expected[key], rtol=1e-9, atol=1e-12, err_msg=key)
    assert "subjects" in fit.summary()
    assert fit.bootstrap(3).resamples.shape[1] == len(fit.coefficients)
    if isinstance(fit, fm.Fit):
        assert 0 < fit.select("scad").predict_survival(program.data().head(1), [1.0]).iloc[0, 0] < 1
