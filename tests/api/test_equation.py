"""What a user's function may hold, what it compiles to, and what it is told about anything else."""

import linecache
import math
import random
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import gpu_garch as gg
import own_equations  # noqa: F401
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.host import first_variances
from garch_kernels.jit import cpu_compiler
from garch_kernels.numerics import special as numerics
from garch_kernels.numerics.elementary import SINE
from gpu_garch.model.names import parse
from gpu_garch.model.user_equations import DEFINED

START = gg.Parameter(0.5)
SETTINGS, WEIGHTS, calls = SimpleNamespace(floor=0.25), {"low": np.float64(0.5)}, 0
pytestmark = pytest.mark.usefixtures("definitions_are_restored")


def doubled(value, times=2):
    return times * value


def everything(p, variance, shock, x):
    """Case 0 is valid as an equation. Each other case applies something to x, and perhaps to b."""
    case, b, size, part = p.case, p.b, abs(x) + 1e-3, x / (1 + abs(x))
    if case < 0.5:
        return 1 + b * b
    results = (
        (math.exp(x), math.expm1(x), math.exp2(x), math.sqrt(size), math.cbrt(x), math.fabs(x), math.hypot(x, b, 2)),
        (math.log(size), math.log(size, 3), math.log1p(size), math.log2(size), math.log10(size), math.pow(size, b)),
        (math.sinh(x), math.cosh(x), math.tanh(x), math.asinh(x), math.acosh(1 + size), math.atanh(part)),
        (math.sin(x), math.cos(x), math.tan(part), math.asin(part), math.acos(part), math.atan(x), math.atan2(x, b)),
        (math.erf(x), math.erfc(x), math.lgamma(x + 0.123), math.gamma(x + 0.123), math.copysign(b, x), math.pi * x),
        (math.floor(x), math.ceil(x), math.trunc(x), int(x), float(x), x // 0.75, x % 0.75, math.fmod(x, 0.75)),
        (x**2, x**3, x**7, size**-2, size**0.5, size**2.5, size**-0.3, 2**x, x**0, abs(x) ** abs(b), -x, +x, 1 / size),
        (min(x, b), max(x, b, 0.5), max(1, 2) * x, x > 1, x >= 1, x < b, x <= 1, x == 1, x != 1, (x > 0) & (x < 2)),
        ((x < 0) | (x > 2), 1 if 0 < x < 2 or not b > 0 else x, doubled(x), max(x, SETTINGS.floor) * WEIGHTS["low"]),
        (
            np.sqrt(size),
            np.sign(x),
            np.where(x < b, x, 2),
            np.maximum(x, b),
            (lambda y: y * b)(x),
            math.gamma(2.5) * x,
        ),
    )
    return _chosen(results, case - 1)


def _chosen(results, place):
    """The result at a place among some tuples, without a loop or an index."""
    if not results:
        return 0.0
    group, others = results[0], results[1:]
    return (place == 0) * group[0] + _chosen(((group[1:],) if group[1:] else ()) + others, place - 1)


def test_every_allowed_operation_equals_pythons():
    gg.equation(case=gg.Parameter(0.0), b=START)(everything)
    days = np.r_[np.linspace(-12, 12, 49), np.random.default_rng(0).normal(0, 3, 60), 1e-9, -1e-9]
    spec, stats = parse("everything+x"), np.c_[np.ones((len(days), 4)), days]
    for case in range(1, 74):
        for b in (1.3, -0.6):
            expected = [float(everything(SimpleNamespace(case=case, b=b), 1.0, 1.0, x)) for x in days.tolist()]
            actual = first_variances(spec, np.array([case, b]), stats)
            np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-13, err_msg=f"case {case}")
    assert any(expected) and not first_variances(spec, np.array([74, 1.0]), stats).any(), "every case was tried"


@pytest.mark.slow
def test_the_functions_of_math_leave_the_likelihood_vectorised(monkeypatch):
    """Their polynomials' coefficients must turn up in vector instructions. A cached kernel has no code to read."""
    monkeypatch.setattr(cpu_compiler, "enable_caching", lambda *_: None)

    @gg.equation(a=START)
    def curved(p, variance, shock):
        z = shock / variance if shock < 0 else math.floor(variance) + math.tanh(variance)
        return p.a * (4 + math.erf(z) + math.atan(z) + math.sin(z)) + abs(math.lgamma(1 + abs(z) ** p.a))

    (recipe,) = CpuBackend().likelihood_recipes(parse("curved"))
    cpu_compiler.compile_ahead(recipe)
    (code,) = cpu_compiler._dispatcher(recipe.kernel()).inspect_llvm().values()
    vectors = "\n".join(line for line in code.splitlines() if " x double>" in line)
    for coefficient in (numerics.ERFC[8], numerics.ERFC[9], numerics.ATAN[2], numerics.STIRLING[2], SINE[3]):
        assert struct.pack(">d", coefficient).hex().upper() in vectors


def with_a_loop(p, variance, shock):
    for _ in range(3):  # here
        variance = p.a * variance
    return variance


def with_while(p, variance, shock):
    while variance > 1:
        variance = p.a * variance
    return variance


def with_a_list(p, variance, shock):
    return sum([p.a, variance])  # here


def with_a_library(p, variance, shock):
    return p.a + special.j0(shock)  # here


def with_chance(p, variance, shock):
    return p.a + random.random()  # here


def with_print(p, variance, shock):
    print(variance)  # here
    return p.a


def with_an_import(p, variance, shock):
    import math  # here

    return math.exp(p.a)


def with_a_count(p, variance, shock):
    global calls
    calls += 1  # here
    return p.a


def with_a_misspelling(p, variance, shock):
    return p.aa * variance  # here


def with_an_unknown_name(p, variance, shock):
    return p.a * varience  # here  # noqa: F821


def with_two_arguments_for_one(p, variance, shock):
    return math.exp(p.a, shock)  # here


def with_text(p, variance, shock):
    return p.a + "1"  # here


def with_two_results(p, variance, shock):
    return p.a, variance  # here


def with_no_result(p, variance, shock):
    variance = p.a * variance  # here


def with_a_missing_branch(p, variance, shock):
    if shock > 0:
        weight = p.a
    return weight * variance  # here


def with_a_negative_start(p, variance, shock):
    if shock < 0:
        return p.a * shock  # here
    return p.a


def with_a_bad_logarithm(p, variance, shock):
    size = math.log(shock)  # here
    return p.a + size * size


def with_a_negative_base(p, variance, shock):
    return 1 + shock ** (4 * p.a)  # here


FAULTS = {
    with_a_loop: "it has a loop",
    with_a_list: "it has a list",
    with_a_library: "special.j0 cannot be used",
    with_chance: "random.random cannot be used",
    with_print: "print cannot be used",
    with_an_import: "an import",
    with_a_count: "a change to something outside",
    with_a_misspelling: 'no parameter aa, only "a". Did you mean "a"',
    with_an_unknown_name: "'varience' is not defined",
    with_two_arguments_for_one: "takes exactly one argument",
    with_text: "it needs a number",
    with_two_results: "must return one number",
    with_no_result: "must return one number",
    with_a_missing_branch: "invalid at its own starting values, on a day with variance = 1, shock = -1",
    with_a_negative_start: "it gives a variance of -0.5",
    with_a_bad_logarithm: "invalid at its own starting values",
    with_a_negative_base: "raises a negative number to a power",
}


@pytest.mark.parametrize("function", FAULTS, ids=lambda function: function.__name__)
def test_anything_else_gets_a_short_error_that_quotes_the_line(function):
    with pytest.raises(gg.InputError, match=FAULTS[function]) as caught:
        gg.equation(a=START)(function)
    message = str(caught.value)
    assert "of test_equation.py: " in message and "# here" in message and len(message) < 400
    assert function.__name__ not in DEFINED and calls == 0


def plain(p, variance, shock):
    return p.a + p.b * variance


def named(name, function=plain):
    return type(function)(function.__code__, function.__globals__, name)


BOTH = {"a": START, "b": START}
MISTAKES = {
    "a loop": lambda: gg.equation(a=START)(with_while),
    '"gjr" is a built-in name': lambda: gg.equation(**BOTH)(named("GJR")),
    '"ewma" is a built-in name': lambda: gg.equation(**BOTH)(named("ewma")),
    '"t" is a built-in name': lambda: gg.equation(**BOTH)(named("t")),
    '"auto" is a built-in name': lambda: gg.equation(**BOTH)(named("auto")),
    "Make the function with def": lambda: gg.equation(a=START)(lambda p, variance, shock: p.a),
    "for a plain function": lambda: gg.equation(a=START)(math.exp),
    "takes the parameters by name": lambda: gg.equation(plain),
    "needs 1 to 40 parameters": lambda: gg.equation(),
    "in that order": lambda: gg.equation(a=START)(named("swapped", lambda p, shock, variance: p.a)),
    r"It must take \(p, variance, shock\)": lambda: gg.equation(a=START)(named("short", lambda p, variance: p.a)),
    "does not depend on c": lambda: gg.equation(**BOTH, c=START)(plain),
    "does not depend on x": lambda: gg.equation(a=START)(named("no_x", lambda p, variance, shock, x: p.a)),
    '"nu" is taken': lambda: gg.equation(nu=START),
    '"ar_2" is taken': lambda: gg.equation(ar_2=START),
    r"declared as in a=gg.Parameter": lambda: gg.equation(a=0.5),
    "outside its bounds": lambda: gg.equation(a=gg.Parameter(2, high=1)),
    "Put low under high": lambda: gg.equation(a=gg.Parameter(1, low=1, high=1)),
    "start of a is nan": lambda: gg.equation(a=gg.Parameter(math.nan)),
    'starts do not meet the limit "a \\+ b < 1"': lambda: gg.equation(**BOTH, limits=["0 < a + b < 1"]),
    '"a \\* b < 1" is not a linear': lambda: gg.equation(**BOTH, limits=["a * b < 1"]),
    '"a == 1" is not a linear': lambda: gg.equation(**BOTH, limits=["a == 1"]),
    '"exit\\(\\) < 1" is not a linear': lambda: gg.equation(**BOTH, limits=["exit() < 1"]),
    'A limit has "c"': lambda: gg.equation(**BOTH, limits=["c < 1"]),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_wrong_declaration_is_explained(words):
    with pytest.raises(gg.InputError, match=words):
        MISTAKES[words]()


def test_limits_are_read_as_linear_inequalities():
    assert gg.equation(**BOTH, limits=["0 <= 2 * (a - b / 4) + 1 < 3", "-p.a >= b - 2"])(plain) is plain
    limits = [(weights, most) for _, weights, most in DEFINED["plain"].limits]
    assert limits == [((-2, 0.5), 1), ((2, -0.5), math.nextafter(2, 0)), ((1, 1), 2)]


def test_a_constant_is_part_of_the_equation_however_it_is_reached(monkeypatch):
    def floored(p, variance, shock):
        return max(doubled(p.a) * variance, SETTINGS.floor) + WEIGHTS["low"] + shift

    def defined():
        gg.equation(a=START)(floored)
        return DEFINED["floored"]

    shift = 0.0
    versions = [defined(), defined()]
    monkeypatch.setattr(SETTINGS, "floor", 0.3)
    versions.append(defined())
    monkeypatch.setitem(WEIGHTS, "low", 0.4)
    versions.append(defined())
    monkeypatch.setattr(doubled, "__defaults__", (3,))
    versions.append(defined())
    shift = 0.1
    versions.append(defined())
    assert len({own.label for own in versions}) == len({own.fingerprint for own in versions}) == len(versions) - 1
    assert all(text in versions[-1].source for text in ("SETTINGS.floor = 0.3", "shift = 0.1", "def doubled("))


def test_a_function_with_no_source_file_is_saved_as_its_steps(monkeypatch):
    """Python 3.13 keeps the text of `python -c` under the name that it gives every string of code."""
    monkeypatch.setitem(linecache.cache, "<string>", (9, None, ["other = 1\n"], "<string>"))
    names = {"math": math}
    exec("def typed(p, variance, shock):\n    return p.a + math.exp(shock)", names)
    gg.equation(a=START)(names["typed"])
    assert DEFINED["typed"].source == "v0 = p.a\nv1 = shock\nv2 = exp(v1)\nv3 = add(v0, v2)"


def test_only_a_linear_equation_gets_the_importance_samplers_milder_rule():
    regular = {name: parse(name).variance_equation.regular for name in ("qgarch", "my_gjr", "my_tukey+x", "smooth")}
    assert list(regular.values()) == [True, True, False, False]
