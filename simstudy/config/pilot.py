"""`pilot.data` and `pilot.config`: the pilot's fit fills in every setting that the user left alone."""

from functools import cache
from pathlib import Path
from typing import Any

from simstudy.config.files import read_shipped
from simstudy.config.keys import defaults, flatten, is_within
from simstudy.generate.pilot import Pilot

REPLICATIONS = 200
_OPEN = (
    "scenario.m",
    "scenario.theta",
    "scenario.rho",
    "scenario.frailty",
    "scenario.effects",
    "scenario.estimands",
)


def read_pilot(flat: dict[str, Any]) -> Pilot | None:
    given = {key: flat.get(key) for key in ("pilot.data", "pilot.config")}
    if all(value is None for value in given.values()):
        return None
    paths = []
    for key, value in given.items():
        if not isinstance(value, str):
            raise ValueError(
                f"A pilot study needs both pilot.data and pilot.config, as files; {key} is {value!r}."
            )
        places = [Path(value).expanduser(), Path(flat["home"]) / value]
        if (path := next(filter(Path.is_file, places), None)) is None:
            raise ValueError(f"{key}: there is no file {value}.")
        paths.append(path)
    return _read(paths[0], paths[1], tuple(hash(path.read_bytes()) for path in paths))


@cache
def _read(data: Path, config: Path, _: object) -> Pilot:
    """Once for all the jobs of a sweep."""
    return Pilot.read(data, config)


def require_open(key: str) -> None:
    if key.partition(".")[0] in ("scenario", "censoring") and not any(is_within(key, each) for each in _OPEN):
        raise ValueError(
            f"{key} has no effect: the data is like the pilot's. You can change scenario.m, scenario.theta, "
            "scenario.rho, scenario.frailty and scenario.effects."
        )


def with_pilot(flat: dict[str, Any], stated: set[str], pilot: Pilot) -> dict[str, Any]:
    """`stated` are the keys that the user gave. study=power's scenario is for when there is no pilot."""
    usual, stand_in = defaults(), flatten(read_shipped("study/power"))
    changed = stated | {
        key for key, value in flat.items() if value not in (usual.get(key), stand_in.get(key, usual.get(key)))
    }
    changed |= {
        key for key in flat for parent in stated if is_within(key, parent) and flat[key] != usual.get(key)
    }
    for key in changed - {"scenario"}:
        require_open(key)
    own = pilot.settings | {"methods": [f"{pilot.estimator}_full"], "replications": REPLICATIONS}
    if flat["power.target"] is not None:
        del own["replications"]
    plain = {
        key: usual[key]
        for key in stand_in
        if is_within(key, "scenario") or is_within(key, "censoring")
        if key in usual
    }
    return flat | {key: value for key, value in (plain | own).items() if key not in changed}
