"""Named variables. Each is a function of an underlying standard normal, and those may be correlated."""

import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from fmcure_core.shared import Floats, Ints, require_number
from simstudy.generate.covariates import Correlation
from simstudy.generate.parts import LARGEST, Part, as_shares

MOST_VARIABLES = 3000
_MOST_LEVELS = 100
_BLOCK = ("count", "correlation", "structure", "every")
#: By kind.
VARIABLE_KEYS = {
    "normal": ("kind", "mean", "sd", *_BLOCK),
    "binary": ("kind", "share", *_BLOCK),
    "factor": ("kind", "shares", "every"),
    "randomised": ("kind", "share", "per"),
}
_RESERVED = ("id", "gap", "event", "start", "stop", "death", "centre", "Intercept")


class Column(NamedTuple):
    """mean + sd z for its normal z; or, if it has bounds, 1 where z lies between them."""

    name: str
    normal: int
    mean: float = 0.0
    sd: float = 1.0
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Variable:
    name: str
    kind: str
    columns: list[Column]
    #: Its underlying normals, by name, and their correlation.
    normals: dict[str, int]
    correlation: Correlation
    #: Of a factor's levels; or of ones, under the name "1".
    shares: dict[str, float]
    every: float | None
    is_per_centre: bool


def _read_variable(name: str, values: object, first: int) -> Variable:
    if not name.isidentifier() or name in _RESERVED:
        raise ValueError(
            f"scenario.variables.{name} needs another name: of letters, digits and _, and none of "
            f"{', '.join(_RESERVED)}."
        )
    part = Part(f"scenario.variables.{name}", values)
    part.allow(VARIABLE_KEYS[kind := part.choice("kind", VARIABLE_KEYS)])
    count = part.count("count", 1, MOST_VARIABLES, None)
    for key in ("correlation", "structure"):
        if count is None and key in part.values:
            raise ValueError(f"{part.key}.{key} needs count. Between variables, use scenario.correlations.")
    names = [name] if count is None else [f"{name}{number + 1}" for number in range(count)]
    normals = {each: first + place for place, each in enumerate(names)}
    if kind == "normal":
        mean, sd, shares = part.number("mean", -LARGEST, default=0), part.number("sd", default=1), {}
        columns = [Column(*pair, mean, sd) for pair in normals.items()]
    elif kind == "factor":
        shares = _levels(Part(f"{part.key}.shares", part.get("shares")))
        cuts = np.r_[ndtri(np.cumsum(list(shares.values()))[:-1]), np.inf]
        columns = [
            Column(f"{name}_{level}", first, bounds=(cuts[place], cuts[place + 1]))
            for place, level in enumerate(list(shares)[1:])
        ]
    else:
        shares = {"1": part.number("share", 1e-6, 1 - 1e-6, default=0.5)}
        columns = [Column(*pair, bounds=(-ndtri(shares["1"]), np.inf)) for pair in normals.items()]
    decays = part.choice("structure", ("exchangeable", "ar1"), "exchangeable") == "ar1"
    correlation = Correlation(len(names), part.number("correlation", -1, 1, default=0), decays)
    is_per_centre = part.choice("per", ("subject", "centre"), "subject") == "centre"
    return Variable(
        name, kind, columns, normals, correlation, shares, part.number("every", default=None), is_per_centre
    )


def _levels(part: Part) -> dict[str, float]:
    if not 2 <= len(part.values) <= _MOST_LEVELS:
        raise ValueError(f"{part.key} must have 2 to {_MOST_LEVELS} levels, as in {{I: 0.6, II: 0.4}}.")
    if {"True", "False"} & part.values.keys():
        raise ValueError(
            f"{part.key}: YAML reads yes, no, on and off as true or false. Put levels in quotes."
        )
    shares = as_shares(part.key, [part.number(level, 1e-6, 1) for level in part.values])
    return dict(zip(part.values, shares, strict=True))


class Variables:
    """A design's covariates, as numeric columns."""

    def __init__(self, variables: list[Variable], correlations: list[Any]) -> None:
        self.variables, self.correlations = variables, correlations
        self._columns = [column for each in variables for column in each.columns]
        self.names = [column.name for column in self._columns]
        #: The columns that each name stands for, in a list of effects.
        self.blocks = {each.name: [column.name for column in each.columns] for each in variables}
        taken = [*self.names, *(name for name, own in self.blocks.items() if own != [name])]
        if (twice := pd.Index(taken).duplicated()).any():
            raise ValueError(f"scenario.variables makes the name {taken[twice.argmax()]} twice. Rename one.")
        #: The places of the columns that are drawn anew, by how often.
        self.varying: dict[float, list[int]] = {}
        for place, each in enumerate(variable for variable in variables for _ in variable.columns):
            if each.every:
                self.varying.setdefault(each.every, []).append(place)
        self._correlation = self._read_correlation()
        try:
            self._root = np.linalg.cholesky(self._correlation - 1e-12 * np.eye(len(self._correlation)))
        except np.linalg.LinAlgError:
            raise ValueError(
                "scenario.correlations and each block's correlation in scenario.variables are impossible "
                "together: their matrix is not positive definite."
            ) from None

    def _read_correlation(self) -> Floats:
        matrix = np.eye(sum(len(each.normals) for each in self.variables))
        known: dict[str, tuple[Variable, list[int]]] = {}
        for each in self.variables:
            matrix[np.ix_(own := list(each.normals.values()), own)] = each.correlation.matrix()
            if each.kind != "randomised":
                known |= {each.name: (each, own)} | {name: (each, [at]) for name, at in each.normals.items()}
        stated = set()
        for entry in self.correlations:
            if not isinstance(entry, list) or len(entry) != 3:
                raise ValueError("Each entry of scenario.correlations must be as [age, smoker, 0.3].")
            for name in entry[:2]:
                if str(name) not in known:
                    raise ValueError(
                        f"scenario.correlations names {name!r}, which is no variable or is randomised."
                    )
            require_number("A correlation in scenario.correlations", entry[2], -1, 1)
            (one, rows), (other, columns) = known[entry[0]], known[entry[1]]
            if one.every != other.every or set(rows) & set(columns):
                raise ValueError(
                    f"scenario.correlations: {entry[0]} and {entry[1]} must be two variables with "
                    "the same every."
                )
            if (pair := frozenset(entry[:2])) in stated:
                raise ValueError(f"scenario.correlations has {entry[0]} and {entry[1]} twice. Keep one.")
            stated.add(pair)
            matrix[np.ix_(rows, columns)] = matrix[np.ix_(columns, rows)] = entry[2]
        return matrix

    def _values(self, normals: Floats, places: list[int]) -> Floats:
        """`normals` has a column for each of these columns."""
        columns = [self._columns[place] for place in places]
        values = normals * [each.sd for each in columns] + [each.mean for each in columns]
        for place, each in enumerate(columns):
            if each.bounds:
                values[:, place] = (normals[:, place] > each.bounds[0]) & (
                    normals[:, place] <= each.bounds[1]
                )
        return values

    def draw(self, m: int, rng: np.random.Generator, centre: Ints | None) -> Floats:
        normals = rng.standard_normal((m, len(self._root))) @ self._root.T
        values = self._values(
            normals[:, [each.normal for each in self._columns]], list(range(len(self.names)))
        )
        for each in self.variables:
            if each.kind == "randomised":
                unit = centre if each.is_per_centre and centre is not None else np.arange(m)
                count = int(unit.max()) + 1
                # As near to the share as the count allows. The odd one goes to either arm by chance.
                treated = rng.permutation(count) < np.floor(count * each.shares["1"] + rng.random())
                values[:, self.names.index(each.name)] = treated[unit]
        return values

    def draw_only(self, places: list[int], count: int, rng: np.random.Generator) -> Floats:
        """Draws some of the columns, independently for each row."""
        own, of_column = np.unique([self._columns[place].normal for place in places], return_inverse=True)
        own = own.astype(int)
        root = np.linalg.cholesky(self._correlation[np.ix_(own, own)])
        return self._values((rng.standard_normal((count, len(own))) @ root.T)[:, of_column], places)

    def factors(self, table: pd.DataFrame) -> dict[str, pd.Categorical]:
        """Returns each factor as one column, from its indicators."""
        return {
            each.name: pd.Categorical.from_codes(
                (table[self.blocks[each.name]].to_numpy() @ np.arange(1, len(each.shares))).astype(int),
                list(each.shares),
            )
            for each in self.variables
            if each.kind == "factor"
        }

    @cached_property
    def covariance(self) -> Floats:
        """By Mehler's expansion: the sum over k of rho^k times the columns' k-th Hermite coefficients."""
        normal = [each.normal for each in self._columns]
        rho = self._correlation[np.ix_(normal, normal)]
        cut = [place for place, each in enumerate(self._columns) if each.bounds]
        bounds = np.clip([self._columns[place].bounds or (0, 0) for place in cut], -30, 30).reshape(-1, 2)
        first, now = (
            np.array([each.sd for each in self._columns]),
            np.exp(-(bounds**2) / 2) / np.sqrt(2 * np.pi),
        )
        first[cut] = now[:, 0] - now[:, 1]
        covariance = rho * np.outer(first, first)
        # A normal column has only that first coefficient. Indicators of one normal have a closed form.
        is_same = np.equal.outer(*[np.array(normal)[cut]] * 2)
        apart, share = np.where(is_same, 0.0, rho[np.ix_(cut, cut)]), np.diff(ndtr(bounds))[:, 0]
        block = np.where(is_same, np.diag(share) - np.outer(share, share), covariance[np.ix_(cut, cut)])
        power, before = apart, np.zeros_like(now)
        for k in range(2, 2000):
            if np.abs(power := power * apart).max(initial=0.0) < 1e-10:
                break
            before, now = now, (bounds * now - np.sqrt(k - 2) * before) / np.sqrt(k - 1)
            block += power * np.outer(*[now[:, 0] - now[:, 1]] * 2) / k
        covariance[np.ix_(cut, cut)] = block
        return covariance


def read_variables(variables: object, correlations: object) -> Variables:
    """The result is shared between scenarios, as its matrices can be large."""
    if not isinstance(correlations, list | tuple):
        raise ValueError("scenario.correlations must be a list, as in [[age, smoker, 0.3]].")
    return _read(json.dumps([Part("scenario.variables", variables).values, correlations]))


@lru_cache(maxsize=16)
def _read(text: str) -> Variables:
    (entries, correlations), variables, count = json.loads(text), list[Variable](), 0
    for name, values in entries.items():
        variables.append(_read_variable(name, values, count))
        count += len(variables[-1].normals)
        if sum(len(each.columns) for each in variables) > MOST_VARIABLES:
            raise ValueError(f"scenario.variables is past the limit of {MOST_VARIABLES:,} columns.")
    return Variables(variables, correlations)
