import json
import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import ROOT, fit, small_data
from tests.support.fits import BLADDER, MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def bladder():
    return fit(fm.load_bladder(), **BLADDER)


@pytest.mark.parametrize("way", ["fit", "bootstrap", "average", "refit"])
def test_a_saved_fit_predicts_exactly_as_it_did(bladder, way, tmp_path):
    ways = {"fit": lambda: bladder, "bootstrap": lambda: bladder.bootstrap(4), "average": bladder.average}
    result = ways.get(way, lambda: bladder.select("lasso", keep="number").refit())()
    result.save(tmp_path / "fit.json")
    loaded, rows, interval = fm.load(tmp_path / "fit.json"), fm.load_bladder(), way != "average"
    for one in (loaded, pickle.loads(pickle.dumps(loaded))):
        for predict in (
            lambda each: each.predict_cure(rows, "average", interval),
            lambda each: each.predict_survival(rows, [0, 3, 99], interval=interval),
            lambda each: each.score(rows),
            lambda each: each.coefficients,
        ):
            assert predict(one).equals(predict(result))
    assert (loaded.theta, loaded.n_events) == (result.theta, result.n_events)


def test_a_saved_fit_holds_no_row(tmp_path):
    data = small_data().assign(id=lambda rows: "patient" + rows["id"].astype(str))
    data.loc[0, "id"] = "PATIENT1"
    fit(data, **MARGINAL).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    private = [*data["x1"], *data.loc[data["event"] == 0, "gap"]]
    assert "patient1" not in text.lower()
    assert not any(repr(value) in text for value in private)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: text.replace('"n_events": 1', '"n_events": 2'), "checksum"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "newer release"),
        (lambda text: json.dumps([1]), "not a saved fit"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_by_cause(bladder, tmp_path, damage, cause):
    bladder.save(path := tmp_path / "fit.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        fm.load(path)


def test_a_file_of_format_1_still_predicts():
    """Never regenerate it."""
    folder = ROOT / "tests/data/saved1"
    expected = pd.read_csv(folder / "survival.csv")
    found = fm.load(folder / "fit.json").predict_survival(fm.load_bladder().head(3), [6, 24], interval=True)
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    # The stored limits leave out how the jumps vary within the bins already passed.
    pd.testing.assert_frame_equal(found, expected, rtol=0.01)


def test_a_saved_fit_keeps_its_caveats_but_quotes_no_row(tmp_path):
    data = small_data()
    refit = fit(data.assign(x1=data["x1"].mask(data.index == 77))).select("scad").refit()
    refit.save(tmp_path / "fit.json")
    notes = " ".join(fm.load(tmp_path / "fit.json").notes)
    assert "selected from 6 on the same data" in notes
    assert "The details are not saved" in notes
    assert "77" in " ".join(refit.notes)
    assert "77" not in notes
