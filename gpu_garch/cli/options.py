"""Options that several commands share. Each group is a dataclass whose fields are flags."""

import ast
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gpu_garch.errors import InputError, quoted, suggestion


def flag(text: str, value: str = "", *names: str) -> Any:
    return Option(*names, help=text, metavar=value or None, show_default=False)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of the command's own."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        parameter.name: parameter.annotation for parameter in own if is_dataclass(parameter.annotation)
    }
    flat = [parameter for parameter in own if parameter.name not in groups]
    flat += [parameter for group in groups.values() for parameter in inspect.signature(group).parameters.values()]

    @wraps(command)
    def call(**values: Any) -> None:
        made = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **made)

    signature = inspect.Signature([parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat])
    call.__dict__["__signature__"] = signature
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def given(**values: Any) -> dict[str, Any]:
    """Only what the user set, so that every default lives in the API."""
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and not (isinstance(value, list) and not value)
    }


def pairs(option: str, texts: list[str] | None, read: Callable[[str], Any] = float) -> dict[str, Any] | None:
    values = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in values:
            raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")
        try:
            values[name] = read(value)
        except InputError:
            raise
        except (ValueError, TypeError, SyntaxError, OverflowError, RecursionError):
            example = "nu=8" if read is float else "beta=beta(20,2)"
            raise InputError(f"{option} is {quoted(text)}, and must look like {example}.") from None
    return values or None


def _distribution(text: str) -> Any:
    """A SciPy distribution from text such as `beta(20, 2)`. Nothing but numbers is evaluated."""
    from scipy import stats

    call = ast.parse(text, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ValueError(text)
    families = {name: own for name, own in vars(stats).items() if isinstance(own, stats.rv_continuous)}
    if call.func.id not in families:
        raise InputError(f"SciPy has no distribution {quoted(call.func.id)}.{suggestion(call.func.id, families)}")
    family = families[call.func.id]
    return family(
        *(float(ast.unparse(value)) for value in call.args),
        **{str(key.arg): float(ast.unparse(key.value)) for key in call.keywords},
    )


@dataclass(frozen=True)
class TableOptions:
    ticker: Annotated[str | None, flag("In a long file, the column that names each row's series.", "NAME|none")] = None
    series: Annotated[str | None, flag("In a long file, the one series to use.", "NAME")] = None
    start: Annotated[str | None, flag("The first day to use.", "YYYY-MM-DD")] = None
    end: Annotated[str | None, flag("The last day to use.", "YYYY-MM-DD")] = None
    date_column: Annotated[str | None, flag("The column of dates, where that is in doubt.", "NAME|none")] = None
    date_order: Annotated[str | None, flag("The order of the fields in a date.", "ymd|dmy|mdy")] = None
    decimal: Annotated[str | None, flag("The decimal mark.", ".|,")] = None
    separator: Annotated[str | None, flag("What separates the cells: a character, tab, space or none.", "MARK")] = None
    encoding: Annotated[str | None, flag("The text encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, flag("The sheet of a workbook, or one of a file's tables.", "NAME")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(**vars(self))


@dataclass(frozen=True)
class FileOptions(TableOptions):
    column: Annotated[
        list[str] | None, flag("The column to use. Default: an adjusted close, then a close.", "NAME")
    ] = None
    kind: Annotated[
        str | None, flag("What the column holds, if its name and values leave a doubt.", "prices|returns|levels")
    ] = None
    simple: Annotated[bool, flag("The returns are simple ones; make them log returns.", "", "--simple")] = False
    units: Annotated[str | None, flag("The units of a column of returns.", "percent|decimal")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        options = given(**vars(self))
        return given(columns=options.pop("column", None), **options)


@dataclass(frozen=True)
class OutsideOptions:
    x: Annotated[
        list[str] | None, flag("A column that moves the next day's variance, for +x. Repeatable.", "NAME", "--x")
    ] = None
    x_file: Annotated[
        str | None, flag("Take the --x and --regressor columns from this file, matched by date.", "FILE")
    ] = None
    x_range: Annotated[bool, flag("Use range volatility, from the high and low columns, as x.", "", "--x-range")] = (
        False
    )
    x_bars: Annotated[
        bool | None,
        flag("Use each bar's range and gap as x. Default: for auto, if the file has bars.", "", "--x-bars/--no-x-bars"),
    ] = None
    x_intraday: Annotated[
        str | None, flag("Use realized volatility, from this file of intraday prices, as x.", "FILE")
    ] = None
    x_interval: Annotated[str | None, flag("The interval for --x-intraday. Default: 10min.", "TIME")] = None
    regressor: Annotated[list[str] | None, flag("A column in the same day's mean, for +reg. Repeatable.", "NAME")] = (
        None
    )
    missing_x: Annotated[
        str | None, flag("What to do with a day that has no x. Default: error.", "error|drop|fill")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        """Those for the reader."""
        columns = given(x=self.x, regressors=self.regressor, x_file=self.x_file, x_range=self.x_range)
        columns |= {} if self.x_bars is None else {"x_bars": self.x_bars}
        return columns | given(x_intraday=self.x_intraday, x_interval=self.x_interval)


@dataclass(frozen=True)
class PanelOptions:
    all_columns: Annotated[bool, flag("Every numeric column is a series.", "", "--all-columns")] = False


@dataclass(frozen=True)
class HoldingOptions:
    weights: Annotated[
        list[str] | None, flag("A portfolio, in fractions of its value: AAPL=0.6,TLT=0.4 or a file.", "NAME=W|FILE")
    ] = None
    positions: Annotated[list[str] | None, flag("The same in money, which gives P&L.", "NAME=AMOUNT|FILE")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: _amounts(f"--{name}", texts) for name, texts in given(**vars(self)).items()}


def _amounts(option: str, texts: list[str]) -> Any:
    """A file's name, or pairs. A series' own name may hold an equals sign, as EURUSD=X does."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return texts[0]
    amounts: dict[str, float] = {}
    for text in [part for own in texts for part in re.split(r",(?=[^,]*=)", own)]:
        name, _, amount = (part.strip() for part in text.rpartition("="))
        if name in amounts:
            raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")
        try:
            amounts[name] = float(amount)
        except ValueError:
            raise InputError(
                f"{option} has {quoted(text)}, and must look like AAPL=0.6, with a plain number."
            ) from None
    return amounts


@dataclass(frozen=True)
class ModelOptions:
    fix: Annotated[list[str] | None, flag("Fix a parameter, as in nu=8. Repeatable.", "NAME=VALUE")] = None
    no_stationary: Annotated[bool, flag("Lift the stationarity bound.", "", "--no-stationary")] = False
    seed: Annotated[int | None, flag("Default: 0.", "N")] = None
    backend: Annotated[
        str | None, flag("auto (the default), cpu[:THREADS] or cuda[:DEVICE][+thread|+warp].", "NAME")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(fixed=pairs("--fix", self.fix), seed=self.seed, backend=self.backend) | {
            "stationary": not self.no_stationary
        }


@dataclass(frozen=True)
class ChainOptions:
    sampler: Annotated[
        str | None, flag("mixture (the default, but arwm for converge), arwm or arwm-published.", "NAME")
    ] = None
    chains: Annotated[int | None, flag("How many chains in each window.", "N")] = None
    prior: Annotated[
        list[str] | None, flag("A preset's name, or a prior such as 'beta=beta(20,2)'. Repeatable.", "PRIOR")
    ] = None
    arwm: Annotated[
        list[str] | None,
        flag("For arwm-published: step, step_min, step_max, eta, or a parameter's start.", "NAME=VALUE"),
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        preset = self.prior and len(self.prior) == 1 and "=" not in self.prior[0]
        priors = self.prior[0] if self.prior and preset else pairs("--prior", self.prior, _distribution)
        rule = pairs("--arwm", self.arwm)
        if rule:
            rule["start"] = {
                name: rule.pop(name) for name in list(rule) if name not in ("step", "step_min", "step_max", "eta")
            }
        return given(sampler=self.sampler, chains=self.chains, priors=priors, arwm=rule)


@dataclass(frozen=True)
class SamplerOptions(ChainOptions):
    ess: Annotated[int | None, flag("Sample until every parameter has this effective size. Default: 1000.", "N")] = None
    draws: Annotated[int | None, flag("Keep exactly this many draws in each chain.", "N")] = None
    warmup: Annotated[int | None, flag("Drop this many first steps of each chain.", "N")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | given(ess=self.ess, draws=self.draws, warmup=self.warmup)


@dataclass(frozen=True)
class RiskOptions:
    level: Annotated[list[float] | None, flag("A tail probability. Repeatable. Default: 0.01 and 0.05.", "P")] = None
    method: Annotated[
        str | None, flag("Mix over the posterior (the default), or use its mean.", "predictive|plugin")
    ] = None
    side: Annotated[str | None, flag("Default: long.", "long|short")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(levels=self.level, method=self.method, side=self.side)


@dataclass(frozen=True)
class OwnOptions:
    var: Annotated[str | None, flag("The column of your own VaR, for the day of its row.", "NAME")] = None
    es: Annotated[str | None, flag("The column of your own expected shortfall.", "NAME")] = None
    pit: Annotated[str | None, flag("The column of each forecast's probability below the outcome.", "NAME")] = None

    @property
    def columns(self) -> dict[str, str]:
        return given(VaR=self.var, ES=self.es, pit=self.pit)


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        str | None,
        flag("Write the table, if FILE ends in .csv, .parquet or .xlsx. Otherwise save the result as HDF5.", "FILE"),
    ] = None
    report: Annotated[str | None, flag("Write a self-contained HTML page.", "FILE")] = None
    force: Annotated[bool, flag("Replace existing files.", "", "--force")] = False


Format = Annotated[str, flag("How to print the result. Default: table.", "table|csv|json", "--format")]
Estimator = Annotated[str, flag("The posterior (the default), or maximum likelihood.", "bayes|ml")]
Data = Annotated[
    str, Argument(metavar="DATA", help="A file of prices or returns, - for standard input, or example:sp500.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="auto, or parts joined by +, such as garch+t or gjr+hst+x.")]
Models = Annotated[list[str], Argument(metavar="MODEL...", help="Models or patterns, such as '{garch,gjr}+t'.")]
