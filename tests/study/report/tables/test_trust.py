import re

import pandas as pd
import pytest

import fmcure_core as fm
import simstudy
from simstudy.cli.main import main
from simstudy.summarise.labels import Labels
from tests.helpers import invoke
from tests.study.running import compute, own, studies
from tests.support.designs import ANALYSIS, THIOTEPA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def pilot(tmp_path):
    fm.load_bladder().assign(id=lambda rows: "patient" + rows["id"].astype(str)).to_csv(
        tmp_path / "b.csv", index=False
    )
    (tmp_path / "a.yaml").write_text(ANALYSIS)
    return f"pilot.data={tmp_path / 'b.csv'}", f"pilot.config={tmp_path / 'a.yaml'}"


@pytest.mark.slow
def test_a_pilots_report_judges_each_term_and_shows_no_patient(pilot, tmp_path):
    out = compute(tmp_path / "out", *pilot, "replications=12")
    assert "on 12 data sets like the pilot's" in invoke(main, "report", out).stdout
    trust, fits = pd.read_csv(out / "tables/trust.csv").set_index("term"), simstudy.load(out)
    fits = fits[(fits["term"] == THIOTEPA) & fits["status"].isin(["converged", "boundary"])]
    assert trust.loc[THIOTEPA, "bias"] == pytest.approx((fits["estimate"] - fits["truth"]).mean())
    assert trust.loc[THIOTEPA, "coverage"] == pytest.approx(fits.eval("lower <= truth <= upper").mean())
    assert trust.loc[THIOTEPA, "failed"] == 12 - len(fits)
    assert not re.search(r"patient\d", (out / "report.html").read_text("utf-8"))


@pytest.mark.slow
def test_a_verdict_rests_on_the_fits_that_gave_intervals(pilot, tmp_path):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    method = f"methods=[{{callable:{own('near_truth')},options:{{sd:1,claimed:0.01,mute:0.95}}}}]"
    printed = invoke(main, "report", compute(tmp_path / "out", *pilot, method, "replications=120")).stdout
    assert "too few fits give intervals" in printed
    assert "holds up" not in printed


@pytest.mark.parametrize(
    ("truth", "words"),
    # Of 20 fits, 16 or fewer cover with a chance of 0.016 and 17 or fewer of 0.075: one test, not seven.
    [("0", "too little at 80.0% or less"), ("null", "estimates nothing whose truth is known")],
)
@pytest.mark.slow
def test_a_verdict_counts_only_the_terms_that_it_can_judge(pilot, tmp_path, truth, words):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    method = f"methods=[{{callable:{own('only_other')},options:{{se:1}}}}]"
    out = compute(tmp_path / "out", *pilot, method, f"+scenario.estimands.mean={truth}", "replications=20")
    assert words in " ".join(invoke(main, "report", out).stdout.split())


def test_a_long_number_is_rounded_in_a_label():
    [study] = studies("grid={theta:[0.5,0.6931471805599453]}")
    labels = Labels(cells := list(study.plan.cells.values()))
    assert [labels.value(cell, "theta") for cell in cells] == ["0.5", "0.693147"]


@pytest.mark.slow
def test_the_report_says_what_a_pilot_standardizes_and_leaves_out(pilot, tmp_path):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("}", ", standardize: [number], bootstrap: 50}"))
    printed = invoke(main, "report", compute(tmp_path / "out", *pilot, "replications=2")).stdout
    for words in (printed, (tmp_path / "out/tables/trust.md").read_text()):
        assert "per standard deviation over the rows: number" in " ".join(words.split())
        assert "bootstrap is not run" in " ".join(words.split())
