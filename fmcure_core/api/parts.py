"""The parts of a model that take more than a name, and the `Model` and `Roles` that arguments make."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from fmcure_core.arguments import require_choice, require_number, setting
from fmcure_core.formula.design import Terms
from fmcure_core.numerics.frailties.base import Loadings
from fmcure_core.numerics.model import BASELINES, Model
from fmcure_core.numerics.problem import Controls

MOST_KNOTS = 20
_LARGEST_LOADING = 20
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Spline:
    """Royston and Parmar's baseline: the log cumulative hazard is a natural cubic spline in log time.

    Attributes:
        knots: How many lie between the first and the last event, at quantiles. With none it is Weibull's.

    Example:
        >>> fm.Spline(knots=3)
        Spline(knots=3)
    """

    knots: int = 2

    def __post_init__(self) -> None:
        require_number("knots", self.knots, 0, MOST_KNOTS, whole=True)


@dataclass(frozen=True)
class Frailty:
    """A frailty u, with more to say than its kind.

    Attributes:
        kind: "constant", "ar1" or "none".
        distribution: "normal", in which u has variance theta; or "gamma", in which exp(u) has.
        incidence_loading: The coefficient of u in incidence: a number, or "free" to estimate it.

    Example:
        >>> fm.Frailty("constant", distribution="gamma").incidence_loading
        1.0
    """

    kind: str = "constant"
    distribution: str = "normal"
    incidence_loading: float | str = 1.0


@dataclass(frozen=True)
class Death:
    """Death as a hazard of its own on time since entry, which shares the frailty. The cured die too.

    Attributes:
        event: The column that marks a death at the end of a row. By default it is the fit's `event`.
        value: Its code for a death, or a list of them.
        terms: For the hazard of death, as a formula or a list of columns.
        loading: The coefficient of the frailty in that hazard: a number, or "free" to estimate it.

    Example:
        >>> fm.Death(event="status", value=[2, 3], terms="treatment").loading
        'free'
    """

    event: Hashable = None
    value: Any = 1
    terms: Terms = None
    loading: float | str = "free"


def read_part(kind: type[_Part], given: object, name: str) -> _Part:
    """Returns the part itself, or the one that a mapping of its fields describes."""
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be fm.{kind.__name__}(...) or a mapping of its fields, not {given!r}.")
    for key in given:
        require_choice(f"Each key of {name}", key, [field.name for field in fields(kind)])  # type: ignore[arg-type]
    return kind(**given)


def _knots(baseline: object) -> int | None:
    if not isinstance(baseline, str):
        return read_part(Spline, baseline, "baseline").knots
    require_choice("baseline", baseline, BASELINES)
    return {"jumps": None, "weibull": 0, "spline": Spline.knots}[baseline]


def _loadings(given: dict[str, float | str]) -> Loadings:
    fixed: dict[str, Any] = {name: value for name, value in given.items() if value != "free"}
    for name, value in fixed.items():
        if isinstance(value, str):
            raise ValueError(f"The {name} loading must be a number or 'free', not {value!r}.")
        require_number(f"The {name} loading", value, -_LARGEST_LOADING, _LARGEST_LOADING)
    return Loadings(**fixed, free=tuple(name for name in given if name not in fixed))


def read_model(given: Mapping[str, Any], death: Death | None, has_cure: bool) -> Model:
    """`given` holds the arguments of `fit` that choose the model."""
    frailty = given["frailty"]
    frailty = Frailty(frailty) if isinstance(frailty, str | None) else read_part(Frailty, frailty, "frailty")  # type: ignore[arg-type]
    loadings = {"incidence": frailty.incidence_loading}
    if frailty.incidence_loading != 1 and (frailty.kind == "none" or not has_cure):
        raise ValueError("incidence_loading needs both a frailty and an incidence submodel. Leave it out.")
    if death is not None and frailty.kind == "ar1":
        raise ValueError(
            f"death needs one frailty for each subject, so it cannot go with {setting('frailty', 'ar1')}."
        )
    if death is not None and frailty.kind != "none":
        loadings["death"] = death.loading
    elif death is not None and death.loading not in ("free", 0):
        raise ValueError("The loading of death needs a frailty. Leave it out.")
    if (starts := given.get("starts", Model.starts)) == "profile" and not has_cure:
        raise ValueError(f"{setting('starts', 'profile')} needs a cure fraction, and this model has none.")
    controls = Controls(given["bins"], given["tolerance"], given["max_iterations"])
    return Model(
        frailty.kind,
        given["estimator"],
        given["tail"],
        given["prior_sd"],
        controls,
        given["ties"],
        _knots(given["baseline"]),
        frailty.distribution,
        _loadings(loadings),
        starts,
    )
