"""The design as a paragraph for a paper's methods section, with its real values."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial

from simstudy.fit.cell import FitSettings
from simstudy.generate.design import Design
from simstudy.generate.generators import generator_of
from simstudy.generate.scenario import Scenario
from simstudy.generate.variables import Variable
from simstudy.identity import changed_fields
from simstudy.report.text import design as of_methods
from simstudy.summarise.labels import counted
from simstudy.summarise.summary import Summary

_MOST_VALUES, _MOST_EFFECTS, _MOST_ZEROS = 12, 20, 8
_THETA_OF = ("u", "exp(u)", "its innovations")
_SHAPES = {
    "normal": "normal",
    "loggamma": "the centred log of a gamma variable",
    "t": "a scaled t on 5 degrees of freedom",
    "mixture": "an even mixture of two normals",
}


def listed(items: Iterable[str], last: str = "and") -> str:
    *others, final = list(items) or [""]
    is_nested = any("," in each or " and " in each for each in (*others, final))
    return (
        f"{('; ' if is_nested else ', ').join(others)}{';' if is_nested else ''} {last} {final}"
        if others
        else final
    )


def _either(values: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(values))
    more = [f"one of {len(distinct) - _MOST_VALUES:,} others"] if distinct[_MOST_VALUES:] else []
    return listed(distinct[:_MOST_VALUES] + more, "or")


def _effects(effects: dict[str, float]) -> str:
    named = [f"{value:g} for {_term(name)}" for name, value in effects.items() if value]
    zeros = [name for name, value in effects.items() if not value]
    if named[_MOST_EFFECTS:]:
        named[_MOST_EFFECTS:] = [f"those in estimates.csv for {len(named) - _MOST_EFFECTS:,} more"]
    if len(zeros) > _MOST_ZEROS:
        named.append(f"0 for {'the other' if named else 'all'} {len(zeros):,} terms")
    elif zeros:
        named.append(f"0 for {listed(_term(name) for name in zeros)}")
    return listed(named)


def _term(name: str) -> str:
    return "the intercept" if name == "Intercept" else name


def _variable(each: Variable) -> str:
    first, share = each.columns[0], each.shares.get("1", 0.0)
    words = {
        "normal": f"normal with mean {first.mean:g} and SD {first.sd:g}",
        "binary": f"binary with probability {share:g}",
        "randomised": (
            f"randomised, with {100 * share:g}% of {'centres' if each.is_per_centre else 'subjects'} given 1"
        ),
        "factor": "a factor with shares "
        + ", ".join(f"{level} {own:.3g}" for level, own in each.shares.items()),
    }[each.kind]
    if each.correlation.base:
        words += f", {_correlation(each.correlation.base, each.correlation.decays)}"
    if each.every:
        words += f", drawn anew every {each.every:g}"
    names = list(each.normals)
    return f"{names[0] if len(names) == 1 else f'{names[0]} to {names[-1]}'} ({words})"


def _correlation(base: float, decays: bool) -> str:
    return f"correlated {base:g} to the power of their distance" if decays else f"correlated {base:g}"


def _covariates(design: Design) -> str:
    scenario = design.scenario
    if scenario.variables is not None:
        return listed(map(_variable, design.covariates.variables))
    words = counted(len(design.names), "standard normal") if design.names else ""
    if scenario.covariates != "independent" and len(design.names) > 1:
        words += f", {_correlation(scenario.correlation, scenario.covariates == 'ar1')}"
    if scenario.binary:
        words += f", with {listed(f'x{number}' for number in scenario.binary)} cut at zero"
    return words


def _frailty(design: Design) -> str:
    scenario = design.scenario
    if scenario.frailty == "none":
        return ""
    if scenario.frailty_distribution == "gamma":
        return "the log of a gamma variable with mean 1"
    drift = (
        f", following AR(1) from gap to gap with correlation {scenario.rho:g}"
        if scenario.frailty == "ar1"
        else ""
    )
    return _SHAPES[scenario.frailty_distribution] + drift


def _theta(design: Design, of: str) -> str:
    """Returns theta, if it is the variance of that."""
    scenario = design.scenario
    own = "exp(u)" if scenario.frailty_distribution == "gamma" else "u"
    if scenario.frailty == "ar1":
        own = "its innovations"
    return f"{scenario.theta:g}" if scenario.frailty != "none" and own == of else ""


def _baseline(design: Design) -> str:
    words = str(design.baseline) + (
        f", its hazard times {design.multiplier:g}" if design.multiplier != 1 else ""
    )
    return words + (", on time since entry" if design.scenario.clock == "calendar" else "")


def _exit(design: Design, name: str) -> str:
    if (own := design.exits.get(name)) is None:
        return ""
    acting = ([_effects(own.effects)] if own.effects else []) + (
        [f"{own.loading:g} for u"] if own.loading else []
    )
    return str(own.baseline) + (f", with log hazard ratios of {listed(acting)}" if acting else "")


def _centres(design: Design) -> str:
    return (
        f"{design.centres} equal centres, whose normal effects with variance "
        f"{design.centre_variance:g} were added to u"
        if design.centres
        else ""
    )


def _number(value: float | None) -> str:
    return f"{value:g}" if value else ""


#: Each sentence, and what fills it for one design. Nothing means that it does not apply.
_SENTENCES: tuple[tuple[str, Callable[[Design], str]], ...] = (
    ("the covariates were {}.", _covariates),
    (
        "the underlying normals had correlations of {}.",
        lambda d: listed(f"{r:g} between {a} and {b}" for a, b, r in d.scenario.correlations),
    ),
    ("each subject had a frailty u that was {}.", _frailty),
    *((f"the variance θ of {what} was {{}}.", partial(_theta, of=what)) for what in _THETA_OF),
    ("subjects were in {}.", _centres),
    ("{} was cured.", lambda d: "" if d.incidence else "nobody"),
    (
        "cure was drawn {}.",
        lambda d: {"each": "at the start of each gap", "once": "once, at entry"}.get(d.scenario.cure, ""),
    ),
    ("the log odds of not being cured had coefficients of {}.", lambda d: _effects(d.incidence)),
    (
        "the coefficient of u in those log odds was {}.",
        lambda d: f"{d.scenario.incidence_loading:g}" if d.incidence and (d.centres or _frailty(d)) else "",
    ),
    ("the baseline of the time to an event was {}.", _baseline),
    (
        "the baseline was chosen to censor {} of the gaps.",
        lambda d: f"{100 * d.scenario.target:g}%" if d.scenario.target else "",
    ),
    (
        "the log hazard ratios were {}.",
        lambda d: _effects(d.latency | ({"u": 1.0} if d.centres or _frailty(d) else {})),
    ),
    (
        "each subject had {} gaps, censored or not.",
        lambda d: _span(map(str, d.scenario.members)) if d.scenario.members else "",
    ),
    (
        "a subject was followed for at most {}.",
        lambda d: "" if d.scenario.members else counted(d.most_gaps, "event"),
    ),
    (
        "each gap was censored at a time that was uniform up to {}.",
        lambda d: "" if d.has_one_follow_up else _number(d.scenario.follow_up),
    ),
    ("entry was uniform over the first {} units of time.", lambda d: _number(d.scenario.accrual)),
    ("the study closed at time {}.", lambda d: _number(d.scenario.end)),
    ("the time to dropout was {}.", lambda d: _exit(d, "dropout")),
    ("the time to death was {}.", lambda d: _exit(d, "death")),
    ("times were rounded up to multiples of {}.", lambda d: _number(d.scenario.time_unit)),
)
_PILOT = (
    "The truth was the model fitted to the pilot data, with its estimated baseline, except where a scenario "
    "changed it. Each data set drew the pilot's subjects with replacement, for their covariates and "
    "follow-up, and gave them new frailties and outcomes. The pilot's estimates were taken as exact."
)


def _generation(scenarios: list[Scenario]) -> list[str]:
    plain = [each for each in scenarios if not generator_of(each).fitted]
    sentences = [_PILOT] if len(plain) < len(scenarios) else []
    if own := [each.generator for each in plain if each.generator]:
        where = "In some scenarios the" if len(own) < len(scenarios) else "The"
        sentences.append(f"{where} data came from the function {_either(own)}.")
    designs = [Design(each) for each in plain if not each.generator]
    for template, filling in _SENTENCES:
        if values := list(filter(None, map(filling, designs))):
            sentence = ("" if len(values) == len(designs) else "in some scenarios ") + template.format(
                _either(values)
            )
            sentences.append(sentence[0].upper() + sentence[1:])
    return sentences


def methods_paragraph(summary: Summary) -> str:
    contents, scenarios = summary.contents, [cell.scenario for cell in summary.cells]
    counts = sorted({len(fits.status) for each in contents.fits.values() for fits in each.values()})
    shares = sorted(share for share in summary.censored.values() if share == share)
    where = f" in each of {len(scenarios):,} scenarios" if len(scenarios) > 1 else ""
    sentences = [
        f"We simulated {_span(f'{count:,}' for count in counts)} data sets{where}, of "
        f"{_either(f'{each.m}' for each in scenarios)} subjects.",
        *_generation(scenarios),
        *([f"This censored {_span(f'{share:.0%}' for share in shares)} of the gaps."] if shares else []),
        f"We applied {listed(f'{name}, which {does}' for name, _, does in of_methods.methods(summary))}.",
        _fit_settings(summary),
        f"Of the {contents.count('done'):,} fits, {contents.count('failed'):,} failed; they were "
        "counted and left out, and none was redrawn."
        if contents.count("failed")
        else "No fit failed.",
        "Monte Carlo errors follow Morris, White and Crowther (2019).",
        f"We used simstudy {contents.plans[-1].versions['simstudy']} with seed "
        f"{_either(str(cell.seed) for cell in summary.cells)}.",
        summary.partial,
    ]
    return " ".join(filter(None, sentences))


def _fit_settings(summary: Summary) -> str:
    """Returns a sentence on the study's settings of the built-in fits, where they are not the defaults."""
    cells = summary.cells
    given = {name for each in cells for name in changed_fields(each.fit)} - {"frailty"}
    changed = [field.name for field in fields(FitSettings) if field.name in given]
    # The frailty's default is the scenario's own.
    if any(each.fit.frailty != each.scenario.frailty for each in cells):
        changed.insert(0, "frailty")
    if not changed or not any(summary.kinds.built_in.values()):
        return ""
    values = (f"{name} = {_either(str(getattr(each.fit, name)) for each in cells)}" for name in changed)
    return f"Unless a method says otherwise, the built-in fits had {listed(values)}."


def _span(values: Iterable[str]) -> str:
    ordered = list(values)
    return " to ".join(dict.fromkeys((ordered[0], ordered[-1])))
