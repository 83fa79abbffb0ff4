"""The list of commands, and their help, which groups the flags and begins with examples.

A command imports pandas and numba only when it runs, to keep --help quick.
"""

import re
from typing import Annotated, Any

from typer import Exit, Option, Typer
from typer.core import TyperCommand

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.backtest import backtest, validate
from gpu_garch.cli.estimate import compare, converge, fit
from gpu_garch.cli.forecast import correlate, forecast
from gpu_garch.cli.risk import risk
from gpu_garch.cli.tools import describe, doctor, report, simulate

GROUPS = {
    "What to forecast": "level side horizon position method paths future_x future_regressor",
    "Which days": "windows first last window_size expanding refit_every",
    "Comparing": "benchmark loss average proxy against var es pit volatility log_score",
    "Portfolios": "weights positions base unpriced value by trade replay shock limit ledger",
    "Which data": "column all_columns ticker series start end kind units simple",
    "Other inputs to a model": "x x_file x_bars x_range x_intraday x_interval regressor events missing_x",
    "Estimating": "model estimator prior fix no_stationary optimizer starts sampler ess chains draws warmup arwm seed",
    "Your own equations": "equations",
    "Output": "format_ forecasts estimates out report force extend keep_draws",
    "Where it runs": "backend scheduler",
    "If the file is misread": "date_column date_order decimal separator encoding sheet",
}
COMMON_FLAGS = {
    "fit": "column estimator checks out report",
    "backtest": "level windows window_size weights out report",
    "forecast": "level horizon position weights out report",
    "risk": "positions base by replay shock trade limit ledger report out",
    "correlate": "weights positions ticker report",
    "validate": "realized var es level report",
    "compare": "column all_columns rank_by format_ out report",
    "converge": "chains sweeps report",
    "describe": "column ticker start end",
    "simulate": "param days series seed",
    "report": "page force",
    "doctor": "backend",
}
EXAMPLES = {
    "fit": ["example:sp500", "prices.csv gjr+t+const --estimator ml --out fit.h5"],
    "backtest": [
        "example:sp500 auto garch+t historical",
        "prices.csv --window-size 1000 --out run.h5 --report run.html",
    ],
    "forecast": ["example:sp500 --horizon 10 --position 1000000", "book.csv --all-columns --out var.xlsx"],
    "risk": [
        "example:sp500 example:nasdaq --positions sp500=1000000,nasdaq=-400000",
        "prices/ --positions holdings.csv --base USD --by Sector --report risk.html",
    ],
    "correlate": ["example:sp500 example:wti --weights sp500=0.6,wti=0.4"],
    "validate": ["desk.csv --realized PnL --var VaR99 --level 0.01", "ledger.db"],
    "compare": [
        "example:sp500 '{garch,gjr}+{normal,t}'",
        "example:sp500 example:nasdaq gjr+t mine+t --equations mine.py --out table.tex",
    ],
    "converge": ["example:sp500 garch+t --chains 256"],
    "describe": ["example:sp500"],
    "simulate": ["garch --param omega=0.05 --param alpha=0.1 --param beta=0.85 -n 500"],
    "report": ["run.h5"],
    "doctor": ["--backend cuda"],
}


OUTPUTS = ("out", "report", "page")
NAMING_FILES = (
    "data",
    "words",
    "saved",
    "x_file",
    "x_intraday",
    "events",
    "equations",
    "against",
    "weights",
    "positions",
    "future_x",
    "future_regressor",
)


class GroupedCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a flag that takes one value and is given several, since the parser would keep only the last."""
        single = [flag for flag in self.get_params(ctx) if flag.param_type_name == "option" and not flag.multiple]
        order = self.make_parser(ctx).parse_args(list(args))[2]
        for flag in single:
            if order.count(flag) > 1 and (flag.secondary_opts or not getattr(flag, "is_flag", False)):
                name = "/".join((flag.opts[0], *flag.secondary_opts))
                raise gg.InputError(f"{name} was given more than once, and takes one value. Keep one.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        named = (ctx.params.get(name) for name in NAMING_FILES)
        inputs = [word for value in named for word in (value if isinstance(value, list | tuple) else [value])]
        for name in OUTPUTS:
            if ctx.params.get(name):
                out.check_apart(ctx.params[name], inputs, may_be_saved=name == "out")
        for path in ctx.params.get("equations") or ():
            reading.define_equations(path)
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Each argument as we wrote it. Newer versions of Typer would put braces around it, and repeat its dots."""
        return [re.sub(r"^\{(.*)\}(?:\.\.\.)?$", r"\1", piece) for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        name, parameters = str(self.name), self.get_params(ctx)
        with formatter.section("Examples"):
            for example in EXAMPLES[name]:
                formatter.write(f"  gpu-garch {name} {example}\n")
        rows = {parameter.name: row for parameter in parameters if (row := parameter.get_help_record(ctx))}
        arguments = [parameter.name for parameter in parameters if parameter.param_type_name == "argument"]
        rows |= {argument: (rows[argument][0].partition(" <")[0], rows[argument][1]) for argument in arguments}
        groups = {title: flags.split() for title, flags in ({"Most used": COMMON_FLAGS[name]} | GROUPS).items()}
        for title, flags in {"Arguments": arguments, **groups, "Other": list(rows)}.items():
            if shown := [rows.pop(flag) for flag in flags if flag in rows]:
                with formatter.section(title):
                    formatter.write_dl(shown)


app = Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        out.say(f"gpu-garch {gg.__version__}")
        raise Exit


@app.callback()
def about(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Bayesian GARCH models and value-at-risk backtests. Try: gpu-garch backtest example:sp500"""


for command in (
    fit,
    backtest,
    forecast,
    risk,
    correlate,
    validate,
    compare,
    converge,
    describe,
    simulate,
    report,
    doctor,
):
    app.command(cls=GroupedCommand)(command)
