"""`risk`: a book's VaR and ES, from its holdings and their prices."""

from typing import Any

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.books import book_job, read_prices
from gpu_garch.arguments.checks import fewest_days
from gpu_garch.arguments.events import EventSource
from gpu_garch.arguments.levels import read_horizon_list
from gpu_garch.arguments.request import read_request
from gpu_garch.arguments.sampling import read_sampling
from gpu_garch.arguments.series import check_margins
from gpu_garch.arguments.types import (
    Amounts,
    DateOrder,
    Day,
    DecimalMark,
    Estimator,
    EventDates,
    File,
    Horizons,
    Levels,
    ManyData,
    Unpriced,
)
from gpu_garch.commands import command
from gpu_garch.errors import InputError, finite_number, one_of, quoted, whole_number
from gpu_garch.execution import nights
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.books import BookSettings
from gpu_garch.execution.correlations import Estimation
from gpu_garch.files import as_path
from gpu_garch.forecasting.models import garch_names, read_names
from gpu_garch.forecasting.request import ESTIMATORS
from gpu_garch.forecasting.simulation import DEFAULT_PATHS
from gpu_garch.model.auto import Auto, read_auto
from gpu_garch.model.limits import MAX_DAYS
from gpu_garch.model.names import parse
from gpu_garch.model.priors import read_prior_spec
from gpu_garch.portfolio.matching import Book
from gpu_garch.portfolio.short_history import USUAL_WINDOW
from gpu_garch.readers.columns.cells import Format, as_names
from gpu_garch.readers.holdings.listing import EITHER, WEIGHTS
from gpu_garch.readers.holdings.read import read_listing
from gpu_garch.readers.returns import Choice
from gpu_garch.reserved import AUTO, FHS, asset_model_of, method_of
from gpu_garch.results.book_risk import About, BookRisk
from gpu_garch.storage import hdf5


@explained(
    prices="Files of prices, a folder of them, or a DataFrame. They include any exchange rates, such as USDJPY.",
    holdings="A file or a DataFrame of quantities, values or weights, or a mapping of series to money.",
    model='"fhs:" and then the model of each series, such as "fhs:gjr+t".',
    value="The money that weights are fractions of. With it, the holdings are read as weights.",
    horizon="A number of days, or a list of them.",
    window_size="How many of the last days the models are fitted to. Each is one scenario.",
    limit="A limit on the VaR at the first level and horizon, as a positive amount. See `over_limit`.",
    ledger="An SQLite file that records tonight's forecast, and the P&L that followed earlier ones.",
    as_weights="Whether to read the holdings as weights where they could be money, as a mapping could.",
    column="The column of prices to read. By default an adjusted close, and then a close.",
)
def risk(
    prices: ManyData,
    holdings: Amounts,
    model: str = f"{FHS}:{AUTO}",
    *,
    base: str | None = None,
    value: float | None = None,
    levels: Levels = (0.01, 0.025),
    horizon: Horizons = (1, 10),
    window_size: int = USUAL_WINDOW,
    events: EventDates | None = None,
    unpriced: Unpriced = "error",
    limit: float | None = None,
    ledger: File | None = None,
    as_weights: bool = False,
    estimator: Estimator = "bayes",
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    column: str | None = None,
    ticker: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    backend: str = "auto",
    progress: bool = False,
) -> BookRisk:
    """The VaR and expected shortfall of a book after the last day of its prices, by filtered historical simulation.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> book = gg.risk(["example:sp500", "example:nasdaq"], {"sp500": 1_000_000, "nasdaq": -400_000}, horizon=1)
    >>> book.contributions()[["series", "exposure"]]
       series   exposure
    0   sp500  1000000.0
    1  nasdaq  -400000.0
    """
    call, name, value = command(risk, locals()), _asset_model(model), _positive("value", value)
    horizons = read_horizon_list(horizon)
    request = read_request(levels, horizons, "predictive", "long", paths, seed)
    sampling = read_sampling([]) if one_of("estimator", estimator, ESTIMATORS) == "bayes" else None
    spec, auto = (
        parse(Auto().model(True) if name == AUTO else name),
        read_auto(None, estimator) if name == AUTO else None,
    )
    estimation = Estimation(name, read_prior_spec(None, None, True, [spec]), auto, sampling, request.seed)
    window_size = whole_number("window_size", window_size, fewest_days(spec), MAX_DAYS)
    settings = BookSettings(estimation, request.levels, horizons, request.paths, window_size, _positive("limit", limit))

    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker)
    listing = read_listing(holdings, WEIGHTS if as_weights or value else EITHER, layout)
    book = Book.of(listing, base, unpriced)
    assert book is not None
    source = EventSource.read(events, [name], date_order)
    market = read_prices(prices, book, name, source, layout, Choice(start=start, end=end), as_names(column))
    held = market.holdings(book)
    job = book_job(market, held.worth(value) if value else held, settings, known={})
    if ledger is not None:
        nights.check_ledger(as_path(ledger), job)

    chosen = select_backend(backend, job.work)
    figures, warnings = job.run(chosen, progress)
    about, backend = About(chosen.name, call, warnings, hdf5.versions()), chosen.name if backend == "auto" else backend
    result = BookRisk(job, figures, market, about, backend)
    if ledger is None:
        return result
    overdue = nights.enter(as_path(ledger), chosen, job, result.summary(), market)
    return BookRisk(job, figures, market, about._replace(warnings=[*warnings, *overdue]), backend)


def _asset_model(model: Any) -> str:
    name, *others = read_names(model)
    if others or method_of(name) != FHS:
        meant = f"{FHS}:{(garch_names([name]) or [AUTO])[0]}"
        raise InputError(
            f'model is {quoted(model)}, and must be one model of each series after "{FHS}:", such as "{meant}". For a'
            " book by any other method, use forecast."
        )
    check_margins([asset_model_of(name)])
    return asset_model_of(name)


def _positive(option: str, given: Any) -> float | None:
    if given is not None and finite_number(option, given) <= 0:
        raise InputError(f"{option} (--{option}) is {given:g}, and must be a positive amount.")
    return None if given is None else float(given)
