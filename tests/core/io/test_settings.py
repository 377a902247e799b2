import pytest

from fmcure_core.cli.config import read_config

ALIASES = "latency:\n  - &a0 [x, x]\n" + "".join(f"  - &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "past the limit"),
        ("latency: &a [*a]", "its own anchor"),
    ],
    ids=["aliases", "loop"],
)
def test_a_config_stays_small_data(tmp_path, text, message):
    (path := tmp_path / "analysis.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_config(path)


def test_numbers_in_a_config(tmp_path):
    (path := tmp_path / "analysis.yaml").write_text("tolerance: 1e-6\nevent_value: -.8\nseed: 010\n")
    assert read_config(path) == {"tolerance": 1e-6, "event_value": -0.8, "seed": 10}
