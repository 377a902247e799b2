"""What several tests of formulas share."""

import numpy as np
import pandas as pd

from fmcure_core.formula.design import Design

RNG = np.random.default_rng(1)


DATA = pd.DataFrame(
    {
        "a": RNG.normal(size=60),
        "b": RNG.normal(size=60),
        "age": RNG.integers(30, 80, 60),
        "dose mg": RNG.uniform(1, 9, 60),
        "g": np.tile(["u", "v", "w"], 20),
        "h": pd.Categorical(np.repeat([2, 1], 30), categories=[2, 1]),
        "yes": RNG.random(60) < 0.5,
        "center": RNG.integers(1, 4, 60),
    }
)


a, b, age, dose = (DATA[name].to_numpy() for name in ("a", "b", "age", "dose mg"))


def learn(terms, data=DATA, **options):
    return Design.parse(terms, data, "latency", **options).learn(data)


FORMULAIC = [
    "a + g + b",
    "g:a + h",
    "a*g*h - a:g:h",
    "(a + b + g)**2",
    "(a + b + g + h)^3",
    "g/a + (a + b)/h",
    "g:h",
    "C(age // 20) + 2:a",
    "C(g, contr.treatment('v')):a + C(g, contr.sum)",
    "C(g, levels=['w', 'u', 'v'])",
    "bs(a, df=4)*h + poly(b, 2)",
    "cr(a, df=3, constraints='center') + scale(b)",
    "{a*b} + log(`dose mg`) + I((a>0)&(b>0)) + np.maximum(a,0)",
    "C((a > 0) * (b > 0)) + standardize(age)",
]


AS_IN_R = {
    "I((a > 0) + (b > 0))": (a > 0) * 1 + (b > 0),
    "I((a > 0) - (b > 0))": (a > 0) * 1 - (b > 0),
    "I(-(a > 0))": -1 * (a > 0),
    "I(a > 0 & b > 0)": (a > 0) & (b > 0),
    "I(age > 50 & center)": age > 50,
    "I(yes & a > 0 | !(g == 'u'))": DATA["yes"] & (a > 0) | (DATA["g"] != "u"),
    "I(yes == TRUE)": DATA["yes"],
    "I(age**12)": age.astype(float) ** 12,
    "log(dose mg, 2)": np.log2(dose),
    "log(dose mg, base=10)": np.log10(dose),
    "exp(a > 0)": np.where(a > 0, np.e, 1),
    "exp10(a)": 10**a,
    "poly(a, 2, raw=TRUE)": np.c_[a, a**2],
    "ifelse(a > 0, b, 0)": (a > 0) * b,
    "ifelse(a > 0, 'y', 'n')": a > 0,
    "pmin(a, b, 0)": np.minimum(np.minimum(a, b), 0),
    "as.numeric(g.isin(c('u', 'v')))": DATA["g"] != "w",
    "cut(age, c(0, 50, 60, Inf))": np.c_[(age > 50) & (age <= 60), age > 60],
    "a %in% g": pd.get_dummies(DATA["g"]).to_numpy() * a[:, None],
    "center + center(a)": np.c_[DATA["center"], a - a.mean()],
}
