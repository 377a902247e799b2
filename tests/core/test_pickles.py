"""What each release computed and pickled. Never regenerate these files."""

import gzip
import io
import json
import pickle
import subprocess
import sys
import warnings

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fmcure_core as fm
from fmcure_core import pickles
from simstudy import Scenario
from tests.data.release1 import program
from tests.data.release2 import program as second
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


SECOND = ROOT / "tests/data/release2"
SECOND_NUMBERS = json.loads((SECOND / "numbers.json").read_text())


@pytest.fixture(scope="module")
def second_refitted():
    with warnings.catch_warnings(action="ignore"):
        return second.fits()


@pytest.fixture(scope="module")
def second_unpickled():
    return pickle.loads(gzip.decompress((SECOND / "fits.pickle.gz").read_bytes()))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_second_releases_program_prints_the_same_numbers(second_refitted):
    for name, expected in SECOND_NUMBERS.items():
        for key, values in second.numbers(name, second_refitted[name]).items():
            # Profiles and the steps of a direct path are solved to a looser tolerance than fits.
            error = 2e-3 if key in ("frailty", "path") else 2e-4
            assert_allclose(values, expected[key], rtol=error, atol=error, err_msg=f"{name}: {key}")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SECOND_NUMBERS)
def test_the_second_releases_pickles_open_whole(second_unpickled, name):
    fit = second_unpickled[name]
    for key, values in second.numbers(name, fit).items():
        assert_allclose(values, SECOND_NUMBERS[name][key], rtol=2e-4, atol=2e-5, err_msg=key)
    assert "subjects" in repr(fit)


def test_a_pickled_scenario_keeps_its_random_stream(second_unpickled):
    assert second_unpickled["scenario"].key == Scenario(m=50, binary=(1,), noise=2).key


def modules_named_in(content):
    found = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(module)
            return super().find_class(module, name)

    return Watching(io.BytesIO(content)).load(), found


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_new_pickles_name_no_private_module(second_refitted):
    again, modules = modules_named_in(pickle.dumps(second_refitted))
    assert {name for name in modules if name.startswith(("fmcure", "simstudy"))} == {"fmcure_core"}
    for name, fit in again.items():
        assert_frame_equal(fit.coefficients, second_refitted[name].coefficients)
        assert [(note, note.code) for note in fit.notes] == [
            (note, note.code) for note in second_refitted[name].notes
        ]


@pytest.mark.parametrize(
    "making",
    [
        f"pickle.load(gzip.open({str(RELEASED / 'fits.pickle.gz')!r}))",
        f"pickle.load(gzip.open({str(SECOND / 'fits.pickle.gz')!r}))['direct']",
        "pickle.load(sys.stdin.buffer)",
        "importlib.import_module('fmcure_core.numerics.model').Model()",
    ],
    ids=["first release", "second release", "new", "made"],
)
@pytest.mark.slow
def test_a_fresh_process_pickles_what_it_has_without_a_private_module(making, second_unpickled):
    code = f"import gzip, importlib, pickle, sys; sys.stdout.buffer.write(pickle.dumps({making}))"
    new = pickle.dumps(second_unpickled["marginal bootstrap"])
    _, modules = modules_named_in(subprocess.check_output([sys.executable, "-c", code], input=new))
    assert {name for name in modules if name.startswith("fmcure")} == {"fmcure_core"}


def test_every_pickled_class_is_listed_under_the_module_that_defines_it():
    """Only importing that module says how it is pickled."""
    for name, home in pickles._HOME_OF.items():
        assert pickles.class_named(name).__module__ == f"fmcure_core.{home}"
