"""`compare`: fits side by side, by AIC, BIC and likelihood-ratio tests."""

from collections.abc import Mapping, Sequence

import pandas as pd

from fmcure_core.api.fit import Fit
from fmcure_core.inference.nesting import Test, difference, is_nested, likelihood_ratio
from fmcure_core.results.estimate import inner

MOST_FITS = 100


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Compares unpenalized marginal fits of the same rows.

    Each fit is tested against the largest of the others that lies within it.

    Args:
        fits: By name, or as a list.

    Returns:
        A row for each fit: log_likelihood, parameters, aic, bic and delta_aic; and the fit that it is tested
        `against`, with the statistic, df, p_value and the `reference` distribution, or why there is none.

    Raises:
        ValueError: If the likelihoods cannot be compared, as with other rows, or jumps against a smooth
            baseline.

    Example:
        >>> options = dict(start="start", stop="stop", event="status", event_value=1, subject="id")
        >>> small = fm.fit(bladder, latency="number", estimator="marginal", **options)
        >>> large = fm.fit(bladder, latency="number + treatment", estimator="marginal", **options)
        >>> fm.compare({"small": small, "large": large}).loc["large", ["against", "df"]].tolist()
        ['small', np.int64(2)]
    """
    named = (
        dict(fits)
        if isinstance(fits, Mapping)
        else dict(enumerate(fits, 1))
        if isinstance(fits, Sequence)
        else {}
    )
    if not 2 <= len(named) <= MOST_FITS:
        raise ValueError(f"compare takes 2 to {MOST_FITS} fits, as in compare({{'cure': a, 'no cure': b}}).")
    for name, fit in named.items():
        if not isinstance(fit, Fit) or fit.log_likelihood is None:
            raise ValueError(
                f"The fit {name!r} has no likelihood to compare. Only an unpenalized marginal fit has one."
            )
        if not fit.converged:
            raise ValueError(f"The fit {name!r} did not converge. {fit.message}")
    analyses = {name: inner(fit).analysis for name, fit in named.items()}
    (first, analysis), *others = analyses.items()
    for name, other in others:
        if reason := difference(analysis, other):
            raise ValueError(f"The likelihoods of {first!r} and {name!r} cannot be compared: {reason}.")
    rows = []
    for name, fit in named.items():
        row: dict[str, object] = {
            "log_likelihood": fit.log_likelihood,
            "parameters": analyses[name].likelihood.n_parameters,
            "aic": fit.aic,
            "bic": fit.bic,
        }
        if within := [each for each in named if is_nested(analyses[each], analyses[name])]:
            against = max(within, key=lambda each: analyses[each].likelihood.n_parameters)
            row |= {"against": against, **likelihood_ratio(analyses[against], analyses[name])._asdict()}
        rows.append(row)
    table = pd.DataFrame(
        rows,
        pd.Index(list(named), name="fit"),
        ["log_likelihood", "parameters", "aic", "bic", "against", *Test._fields],
    )
    table = table.astype({"aic": float, "bic": float, "df": "Int64"})
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    return table
