"""Options that several commands share. Each group is a dataclass whose fields are flags."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument

from gpu_garch.cli.flags import Count, Text, Texts, amounts_of, distribution, flag, given, pairs
from gpu_garch.errors import InputError, listed


@dataclass(frozen=True)
class TableOptions:
    ticker: Annotated[Text, flag("In a long file, the column that names each row's series.", "NAME|none")] = None
    series: Annotated[Text, flag("In a long file, the one series to use.", "NAME")] = None
    start: Annotated[Text, flag("The first day to use.", "YYYY-MM-DD")] = None
    end: Annotated[Text, flag("The last day to use.", "YYYY-MM-DD")] = None
    date_column: Annotated[Text, flag("The column of dates, where that is in doubt.", "NAME|none")] = None
    date_order: Annotated[Text, flag("The order of the fields in a date.", "ymd|dmy|mdy")] = None
    decimal: Annotated[Text, flag("The decimal mark.", ".|,")] = None
    separator: Annotated[Text, flag("What separates the cells: a character, tab, space or none.", "MARK")] = None
    encoding: Annotated[Text, flag("The text encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[Text, flag("The sheet of a workbook, or one of a file's tables.", "NAME")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(**vars(self))


@dataclass(frozen=True)
class FileOptions(TableOptions):
    column: Annotated[Texts, flag("The column to use. Default: an adjusted close, then a close.", "NAME")] = None
    kind: Annotated[
        Text, flag("What the column holds, if its name and values leave a doubt.", "prices|returns|levels")
    ] = None
    simple: Annotated[bool, flag("The file holds simple returns. Convert them to log returns.", "", "--simple")] = False
    units: Annotated[Text, flag("The units of a column of returns.", "percent|decimal")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        options = given(**vars(self))
        return given(columns=options.pop("column", None), **options)


Events = Annotated[
    Text, flag("Dates of earnings or other events, past and to come, for auto or +events. A list or a table.", "FILE")
]


@dataclass(frozen=True)
class ExogenousOptions:
    x: Annotated[Texts, flag("A column that moves the next day's variance, for +x. Repeatable.", "NAME", "--x")] = None
    x_file: Annotated[Text, flag("Take the --x and --regressor columns from this file, matched by date.", "FILE")] = (
        None
    )
    x_range: Annotated[bool, flag("Use range volatility, from the high and low columns, as x.", "", "--x-range")] = (
        False
    )
    x_bars: Annotated[
        bool | None,
        flag("Use each bar's range and gap as x. Default: for auto, if the file has bars.", "", "--x-bars/--no-x-bars"),
    ] = None
    x_intraday: Annotated[Text, flag("Use realized volatility, from this file of intraday prices, as x.", "FILE")] = (
        None
    )
    x_interval: Annotated[Text, flag("The interval for --x-intraday. Default: 10min.", "TIME")] = None
    regressor: Annotated[Texts, flag("A column in the same day's mean, for +reg. Repeatable.", "NAME")] = None
    events: Events = None
    missing_x: Annotated[Text, flag("What to do with a day that has no x. Default: error.", "error|drop|fill")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments that these flags give to `read_inputs`."""
        columns = given(x=self.x, regressors=self.regressor, x_file=self.x_file, x_range=self.x_range)
        columns |= {} if self.x_bars is None else {"x_bars": self.x_bars}
        return columns | given(x_intraday=self.x_intraday, x_interval=self.x_interval, events=self.events)


@dataclass(frozen=True)
class PanelOptions:
    all_columns: Annotated[
        bool, flag("Read every series of one file: each column, or each ticker.", "", "--all-columns")
    ] = False


@dataclass(frozen=True)
class HoldingOptions:
    weights: Annotated[
        Texts, flag("A portfolio, in fractions of its value: AAPL=0.6,TLT=0.4 or a file.", "NAME=W|FILE")
    ] = None
    positions: Annotated[Texts, flag("The same in money or quantities, which gives P&L.", "NAME=AMOUNT|FILE")] = None
    base: Annotated[Text, flag("The currency to report in, if the holdings are in several.", "CODE")] = None
    unpriced: Annotated[Text, flag("What to do with a holding that has no prices. Default: error.", "error|skip")] = (
        None
    )

    @property
    def amounts(self) -> dict[str, Any]:
        texts = given(weights=self.weights, positions=self.positions)
        return {name: amounts_of(f"--{name}", parts) for name, parts in texts.items()}

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments that say how to match the amounts with prices."""
        return given(base=self.base, unpriced=self.unpriced)


Equations = Annotated[Texts, flag("Run this Python file, which defines your own equations. Repeatable.", "FILE.py")]
"""The command's class acts on this flag, before the command itself runs."""


@dataclass(frozen=True)
class ModelOptions:
    equations: Equations = None
    fix: Annotated[Texts, flag("Fix a parameter, as in nu=8. Repeatable.", "NAME=VALUE")] = None
    no_stationary: Annotated[bool, flag("Lift the stationarity bound.", "", "--no-stationary")] = False
    seed: Annotated[Count, flag("Default: 0.", "N")] = None
    backend: Annotated[Text, flag("auto (the default), cpu[:THREADS] or cuda[:DEVICE][+thread|+warp].", "NAME")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        options = given(fixed=pairs("--fix", self.fix), seed=self.seed, backend=self.backend)
        return options | {"stationary": not self.no_stationary}


@dataclass(frozen=True)
class ChainOptions:
    sampler: Annotated[
        Text,
        flag(
            "mixture, arwm or arwm-published, and for backtest also importance. Default: importance for backtest, arwm"
            " for converge, and otherwise mixture.",
            "NAME",
        ),
    ] = None
    chains: Annotated[Count, flag("How many chains in each window.", "N")] = None
    prior: Annotated[
        Texts, flag("A preset's name, a prior such as 'beta=beta(20,2)', or both. Repeatable.", "PRIOR")
    ] = None
    arwm: Annotated[
        Texts, flag("For arwm-published: step, step_min, step_max, eta, or a parameter's start.", "NAME=VALUE")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        presets = [text for text in self.prior or [] if "=" not in text]
        if len(presets) > 1:
            raise InputError(
                f"--prior names one preset at most, and has {listed(presets)}. Write a prior as in beta=beta(20,2)."
            )
        overrides = pairs("--prior", [text for text in self.prior or [] if "=" in text], distribution)
        priors = [*presets, overrides] if presets and overrides else overrides or next(iter(presets), None)
        rule = pairs("--arwm", self.arwm)
        if rule:
            rule["start"] = {
                name: rule.pop(name) for name in list(rule) if name not in ("step", "step_min", "step_max", "eta")
            }
        return given(sampler=self.sampler, chains=self.chains, priors=priors, arwm=rule)


@dataclass(frozen=True)
class SamplerOptions(ChainOptions):
    ess: Annotated[Count, flag("Sample until the draws have this effective size. Default: 1000.", "N")] = None
    draws: Annotated[Count, flag("Keep exactly this many draws in each chain.", "N")] = None
    warmup: Annotated[Count, flag("Drop this many first steps of each chain.", "N")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | given(ess=self.ess, draws=self.draws, warmup=self.warmup)


@dataclass(frozen=True)
class RiskOptions:
    level: Annotated[list[float] | None, flag("A tail probability. Repeatable. Default: 0.01 and 0.05.", "P")] = None
    method: Annotated[Text, flag("Mix over the posterior (the default), or use its mean.", "predictive|plugin")] = None
    side: Annotated[Text, flag("Default: long.", "long|short")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(levels=self.level, method=self.method, side=self.side)


@dataclass(frozen=True)
class UserForecastOptions:
    var: Annotated[Texts, flag("The column of your own VaR, for the day of its row. Repeatable.", "NAME")] = None
    es: Annotated[Texts, flag("The column of your own expected shortfall. One for each --var.", "NAME")] = None
    pit: Annotated[Texts, flag("The column of PITs: each forecast's probability of a lower outcome.", "NAME")] = None

    @property
    def columns(self) -> dict[str, list[str]]:
        return given(VaR=self.var, ES=self.es, pit=self.pit)


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Text,
        flag(
            "Write the table, if FILE ends in .csv, .parquet, .xlsx or .tex. Otherwise save the result as HDF5.", "FILE"
        ),
    ] = None
    report: Annotated[Text, flag("Write a self-contained HTML page.", "FILE")] = None
    force: Annotated[bool, flag("Replace existing files.", "", "--force")] = False


Format = Annotated[str, flag("How to print the result. Default: table.", "table|csv|json|latex", "--format")]
Benchmark = Annotated[Text, flag("The model for the Diebold-Mariano columns. Default: the first.", "MODEL")]
Loss = Annotated[
    Text, flag("What ranks the models: quantile (the default), joint, qlike, squared_error or log_score.", "NAME")
]
Estimator = Annotated[str, flag("The posterior (the default), or maximum likelihood.", "bayes|ml")]
Data = Annotated[
    str, Argument(metavar="DATA", help="A file of prices or returns, - for standard input, or example:sp500.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="auto, or parts joined by +, such as garch+t or gjr+hst+x.")]
