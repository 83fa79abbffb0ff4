"""The text that `help` shows for each argument. An argument that several functions share is explained once, here."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
EXAMPLES = "Examples\n--------"

SHARED = {
    # Data
    "returns": "Log returns, as a Series, an array or a list. Percent is usual.",
    "x": "An outside variable that affects the next day's variance in a model with +x. Date it on the day that it is"
    " observed.",
    "regressors": "Variables that affect the same day's mean in a model with +reg.",
    "events": "Days that are known in advance to move more, such as those of earnings, for `auto` or a model with"
    " +events. They are dates, a mapping of them by series, or a table or a file with the columns date and any of"
    " ticker, time and kind. Include those that are still to come.",
    "missing_x": 'For a day with no x or regressor: "error", "drop" the day, or "fill" it with the last value.',
    "units": 'The units of the returns, "percent" or "decimal". Money and portfolios need them. Price files give them.',
    "weights": "A portfolio of the series, in fractions of its value: a mapping, a table by date, or a file.",
    "positions": "As `weights`, but in money, so that the portfolio's series is profit and loss. A file may have"
    " quantities and currencies, if the data are files of prices.",
    "base": 'The currency to report in, such as "USD". It is needed only if the holdings are in several.',
    "unpriced": 'For a holding that has no prices: "error", or "skip" to leave it out and say what share it was.',
    # Models
    "model": 'A name such as "gjr+t": a variance equation, errors and other parts, joined by +. "auto" forecasts best.',
    "models": 'A name, a pattern such as "{garch,gjr}+t", or a list of them. "auto" forecasts best. The baselines are'
    ' "historical", "ewma" and "filtered-historical", and a portfolio can have "fhs:auto" or "dcc:gjr+t".',
    "priors": 'A preset ("default", "weak", "markets" or "study-2023"), or frozen SciPy distributions by parameter, or'
    " a list of a preset and then those.",
    "fixed": 'Parameters to fix, with their values, such as {"nu": 8}.',
    "stationary": "Whether persistence must be under 1.",
    # Estimating
    "estimator": '"bayes" for the posterior, or "ml" for maximum likelihood.',
    "sampler": '"mixture", the far slower "arwm" as a check, or "arwm-published" to repeat the studies.',
    "ess": "Sampling goes on until every parameter has this effective sample size, and an R-hat of at most 1.01.",
    "chains": "How many chains each fit has.",
    "draws": "Exactly how many draws each chain keeps, in place of sampling until `ess` is reached.",
    "warmup": "How many steps each chain drops first.",
    "arwm": 'The rule of "arwm-published": a mapping with any of step, step_min, step_max, eta and start.',
    "seed": "The same seed gives the same result.",
    "backend": '"auto", which takes a GPU for large jobs, "cpu", "cpu:4" for four threads, or "cuda".',
    "progress": "Whether to show progress on standard error.",
    # Forecasts
    "levels": "Tail probabilities: 0.01 for a 99% VaR.",
    "level": "The VaR's tail probability: 0.01 for a 99% VaR.",
    "side": '"long", or "short" to reverse the sign of the returns.',
    "method": '"predictive" mixes the draws\' forecasts, and "plugin" takes the posterior mean as known.',
    "paths": "How many paths are simulated, for horizons beyond one day.",
    "realized": "Each day's return or P&L, negative for a loss.",
    "value_at_risk": "The VaR that was forecast for that day, or NaN for none. Series are matched by index.",
    "expected_shortfall": "The same day's forecast of the mean loss beyond VaR.",
    "pit": "The probability that each forecast gave to an outcome as low as the real one.",
    "horizon": "The number of days in each outcome. Above 1, neighbouring outcomes overlap.",
    # Files
    "source": 'A path, an open file, "-" for standard input, or "example:sp500", "example:nasdaq" or "example:wti".',
    "sources": "A file, or a list or a folder of them with a series in each.",
    "columns": "The names of the columns to read.",
    "ticker": 'In a long file, the column that names each row\'s series. "none" joins them into one.',
    "series": "In a long file, the one series to read.",
    "kind": '"prices", "returns", or "levels" for the changes of a yield or a spread. By default it is detected, where'
    " the data make it clear.",
    "simple": "Whether the file holds simple returns, which are then converted to log returns.",
    "start": "The first day to use.",
    "end": "The last day to use.",
    "date_order": '"ymd", "dmy" or "mdy", where the file leaves a doubt.',
    "decimal": 'The decimal mark, "." or ",", where the file leaves a doubt.',
    "separator": 'What separates the cells: a character, "tab", "space" or "none".',
    "encoding": 'The encoding of a text file, such as "cp1250".',
    "sheet": "The sheet of a workbook to read, or one of a text file's several tables.",
    "date_column": 'The column of dates, or "none".',
}


def explained(**particular: str) -> Callable[[Function], Function]:
    """Add a section of parameters to a docstring, before its examples. `particular` explains the function's own."""

    def add(function: Function) -> Function:
        texts = SHARED | particular
        arguments = [
            f"{name}\n{textwrap.indent(textwrap.fill(texts[name], 96), '    ')}"
            for name in inspect.signature(function).parameters
        ]
        section = "\n".join(["Parameters", "----------", *arguments, "", EXAMPLES])
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(EXAMPLES, section)
        return function

    return add
