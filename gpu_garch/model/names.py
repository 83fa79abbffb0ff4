"""Parses a name such as `gjr+t+x` into a `ModelSpec`, and gives each specification its one canonical name."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations import EQUATIONS
from garch_kernels.equations.equation import Equation
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.equations.user_defined import Definition
from garch_kernels.event_kinds import NO_KIND
from garch_kernels.model.spec import PLACES, ModelSpec
from gpu_garch.errors import InputError, quoted, suggestion
from gpu_garch.model.limits import MAX_LAGS, MAX_MODELS, MAX_NAME_LENGTH
from gpu_garch.model.user_equations import DEFINED

_THEIRS = {
    **{name: " ".join(equation.peers) for name, equation in EQUATIONS.items()},
    "normal": "norm gaussian gauss stdnormal",
    "t": "std student studentt studentst stdt tdist",
    "fst": "sstd fernandezsteel",
    "hst": "skewt skewstudent skewedt stdskewt hansen",
    "ged": "generalizederror stdged",
    "jsu": "johnson johnsonsu",
    "const": "constant intercept mean",
    "ar(1)": "ar1 arx",
    "ma(1)": "ma1",
    "inmean": "archm garchm archinmean garchinmean",
    "regimes": "ms msgarch markov switching",
    "events": "event earnings announcements",
    "ewma": "riskmetrics ewmavariance",
    "historical": "hs hist historicalsimulation",
    "filtered-historical": "filteredhs filteredhistorical filteredhistoricalsimulation",
}
OUR_NAMES = {theirs: ours for ours, names in _THEIRS.items() for theirs in names.split()}
"""Maps other packages' names for a part to ours, for the hint after an unknown name."""


def our_name(part: str) -> str | None:
    """Our name for a part that another package knows by this one. Orders in brackets, and punctuation, are ignored."""
    return OUR_NAMES.get(re.sub(r"\(.*\)|[-_.']", "", part))


TRANSFORM_PARTS = [
    f"{place}:{name}" for place in PLACES for name in TRANSFORMS if name and (name != "boxcox" or place == "returns")
]
WITH_ORDERS = [name for name, equation in EQUATIONS.items() if equation.of_order]
MEMORYLESS = {equation.memoryless_name: name for name, equation in EQUATIONS.items() if equation.memoryless_name}
SWITCHES: dict[str, dict[str, Any]] = {
    "x": {"exog": 1},
    "const": {"const": True},
    "inmean": {"inmean": True, "const": True},
    "reg": {"reg": 1, "const": True},
    "regimes": {"regimes": True},
    "events": {"events": (NO_KIND,)},
}
KNOWN_PARTS = [*EQUATIONS, *(f"{name}(p,q)" for name in WITH_ORDERS), *(f"{name}(p)" for name in MEMORYLESS), *ERRORS]
KNOWN_PARTS += [*SWITCHES, "ar(k)", "ma(k)", *TRANSFORM_PARTS]


def expand(patterns: str | Iterable[str]) -> list[str]:
    """The names in one or more patterns, whose braces expand as in a shell."""
    names: list[str] = []
    if isinstance(patterns, str) or not isinstance(patterns, Iterable):
        patterns = [patterns]
    for pattern in patterns:
        pending = [_tidy(pattern)]
        while pending:
            name = pending.pop()
            if "{" not in name and "}" not in name:
                names.append(name)
            else:
                pending.extend(reversed(_open_first_braces(name, pattern)))
            if len(names) + len(pending) > MAX_MODELS:
                raise InputError(
                    f"{quoted(pattern)} makes more than {MAX_MODELS} models. Split them into several runs."
                )
    if not names:
        raise InputError('No model was given. Name at least one, such as "garch+t".')
    return names


def _tidy(name: Any) -> str:
    if not isinstance(name, str):
        raise InputError(f'A model is given by its name, such as "garch+t", not as {quoted(repr(name))}.')
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"The model name {quoted(name)} is over {MAX_NAME_LENGTH} characters long.")
    return "".join(name.lower().split())


def _open_first_braces(name: str, pattern: str) -> list[str]:
    opening, depth, cuts = name.find("{"), 0, []
    for place in range(max(opening, 0), len(name) if opening >= 0 else 0):
        depth += (name[place] in "{(") - (name[place] in "})")
        if place == opening or (depth == 1 and name[place] == ","):
            cuts.append(place)
        if depth == 0 and name[place] == "}":
            ends = [*cuts[1:], place]
            return [name[:opening] + name[cut + 1 : end] + name[place + 1 :] for cut, end in zip(cuts, ends)]
    raise InputError(f"The braces in {quoted(pattern)} do not pair up. A pattern looks like garch+{{normal,t}}.")


def parse(name: str, others: Iterable[str] = (), definitions: Mapping[str, Definition] = DEFINED) -> ModelSpec:
    """Parse one model's name. It gets one column of `x`, one regressor and one kind of event if it has those parts.

    `others` are further names that the caller accepts, to suggest after a misspelling. `definitions` are the
    user's equations.
    """
    names = expand([name])
    if len(names) > 1:
        raise InputError(f"{quoted(name)} is {len(names)} models, and one is needed here. `compare` takes several.")
    fields: dict[str, Any] = {}
    given: dict[str, str] = {}
    for part in names[0].split("+"):
        settings = _read_part(part, name, others, definitions)
        role = next(iter(settings))
        if role in given:
            raise InputError(f"{quoted(name)} has both {quoted(given[role])} and {quoted(part)}. Keep one of them.")
        given[role] = part
        fields |= settings
    if "equation" not in fields:
        raise InputError(f"{quoted(name)} has no variance equation. Add one of {', '.join(EQUATIONS)}, as in garch+t.")
    equation = ModelSpec(**fields).named_equation
    implied: dict[str, Any] = {"errors": equation.errors or "normal", "exog": int(bool(equation.measurement))}
    spec = ModelSpec(**implied | fields)
    if reason := conflict(spec):
        raise InputError(f"The parts of {quoted(name)} cannot be combined: {reason}.")
    return spec


def parse_canonical(name: str, definitions: Mapping[str, Definition]) -> ModelSpec:
    """As `parse`, for a canonical name that is read often. `definitions` come before those that are defined now."""
    equation = name.partition("+")[0]
    return _parse_with(name, definitions.get(equation) or DEFINED.get(equation))


@cache
def _parse_with(name: str, definition: Definition | None) -> ModelSpec:
    return parse(name, definitions={definition.name: definition} if definition else {})


def _read_part(part: str, name: str, others: Iterable[str], definitions: Mapping[str, Definition]) -> dict[str, Any]:
    """The fields that a part sets. The first is its role, which no other part may share."""
    if part in EQUATIONS:
        return {"equation": part}
    if part in definitions:
        return {"equation": part, "definition": definitions[part]}
    if part in ERRORS:
        return {"errors": part}
    if part in TRANSFORM_PARTS:
        place, transform = part.split(":")
        return {place: transform} | ({"const": True} if transform == "boxcox" else {})
    if part in SWITCHES:
        return SWITCHES[part]
    if (match := re.fullmatch(r"([a-z]+)\(([0-9]+)\)", part)) and match[1] in ("ar", "ma"):
        return {match[1]: _lags(match[2], part, 1), "const": True}
    if match and match[1] in MEMORYLESS:
        return {"equation": MEMORYLESS[match[1]], "shock_lags": _lags(match[2], part, 1), "variance_lags": 0}
    if (match := re.fullmatch(r"([a-z]+)\(([0-9]+),([0-9]+)\)", part)) and match[1] in WITH_ORDERS:
        return {"equation": match[1], "shock_lags": _lags(match[2], part, 1), "variance_lags": _lags(match[3], part, 0)}
    equation, _, orders = part.partition("(")
    if equation in {*EQUATIONS, *definitions} - {*WITH_ORDERS}:
        if orders == "1,1)":
            return _read_part(equation, name, others, definitions)
        raise InputError(f"{quoted(part)} is not offered: {equation} has one lag of each kind. Write {equation}.")
    problem = f"an unknown part, {quoted(part)}" if part else "an empty part"
    parts = [*definitions, *KNOWN_PARTS]
    hint = f" Did you mean {quoted(ours)}?" if (ours := our_name(part)) else suggestion(part, [*parts, *others])
    raise InputError(
        f"The model {quoted(name)} has {problem}.{hint} The parts are {', '.join(parts)}. An equation of your own must"
        " first be defined, with @gg.equation or --equations."
    )


def _lags(digits: str, part: str, least: int) -> int:
    if len(digits) > 3 or not least <= int(digits) <= MAX_LAGS:
        raise InputError(f"{quoted(part)} has a lag order that is not from {least} to {MAX_LAGS}.")
    return int(digits)


def canonical(spec: ModelSpec) -> str:
    p, q, record = spec.shock_lags, spec.variance_lags, spec.named_equation
    equation = spec.equation + ("" if (p, q) == (1, 1) else f"({p},{q})")
    implied = spec.ar or spec.ma or spec.inmean or spec.reg or spec.returns == "boxcox"
    parts = [
        f"{record.memoryless_name}({p})" if record.memoryless_name and not q else equation,
        spec.errors,
        "x" if spec.exog and not record.measurement else "",
        "const" if spec.const and not implied else "",
        f"ar({spec.ar})" if spec.ar else "",
        f"ma({spec.ma})" if spec.ma else "",
        "inmean" if spec.inmean else "",
        "reg" if spec.reg else "",
        "regimes" if spec.regimes else "",
        "events" if spec.events else "",
        *(f"{place}:{getattr(spec, place)}" for place in PLACES if getattr(spec, place)),
    ]
    return "+".join(filter(None, parts))


def untransformed(spec: ModelSpec) -> ModelSpec:
    return spec._replace(returns="", lag="", variance="")


def those_that(test: Callable[[Equation], Any]) -> str:
    """List the equations that pass a test, for a message."""
    *others, last = [name for name, equation in EQUATIONS.items() if test(equation)]
    return f"{', '.join(others)} or {last}" if others else last


def conflict(spec: ModelSpec) -> str:
    """Says why a model's parts cannot be combined, and what to do. It is empty if they can."""
    name, equation = spec.equation, spec.named_equation
    if equation.errors not in ("", spec.errors):
        return f"{name} is built on {equation.errors} errors, and takes no others. Drop {spec.errors}"
    if equation.needs_x and not spec.exog:
        return f"{name} takes x as its fourth argument. Add +x"
    if spec.definition and spec.exog and not equation.needs_x:
        return f"{name} has no term for x. Give its function a fourth argument, x, or drop +x"
    if spec.exog and not (equation.exog or equation.measurement or equation.needs_x):
        return f"{name} has no term for x. Use x with {those_that(lambda other: other.exog or other.measurement)}"
    if spec.variance and equation.scale.power == 0 and "lag" in equation.transforms:
        takers = those_that(lambda other: "variance" in other.transforms)
        return f"{name} already models the logarithm of the variance. Use lag: with it, or variance: with {takers}"
    for place in ("lag", "variance"):
        if getattr(spec, place) and place not in equation.transforms:
            takers = those_that(lambda other, place=place: place in other.transforms)  # type: ignore[misc]
            return f"{place}: is not defined for {name}. Use it with {takers}"
    if spec.variance and spec.lag:
        return "variance: already transforms the lagged variance. Keep one of variance: and lag:"
    if spec.lag and not spec.variance_lags:
        return "it has no lagged variance for lag: to transform. Give it one, or drop lag:"
    return _conflict_with_regimes(spec) if spec.regimes else ""


def _conflict_with_regimes(spec: ModelSpec) -> str:
    if not spec.named_equation.takes_regimes or (spec.shock_lags, spec.variance_lags) != (1, 1):
        return f"regimes needs {those_that(lambda other: other.takes_regimes)} of order (1,1)"
    if spec.inmean:
        return "both regimes share one mean, and inmean would give each its own. Keep one of them"
    if spec.exog or spec.lag or spec.variance:
        return "regimes are told apart by their long-run variances, which x, lag: and variance: leave undefined"
    return ""


def dummy_advice(spec: ModelSpec) -> str:
    """The end of a message about a model that needs x on the days ahead, if that is because x is no volatility."""
    if not spec.x_is_dummy:
        return ""
    return (
        " This x marks certain days. It is not a volatility, so its future values cannot be simulated. For days that"
        " are known in advance, give their dates as events (--events) in its place."
    )
