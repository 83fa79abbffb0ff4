"""`correlate`: how several series move together."""

from collections.abc import Sequence
from typing import Literal

from garch_kernels.backend import Recipe
from garch_kernels.steps.sampling.draws import summarise
from gpu_garch.api.explanations import explained
from gpu_garch.arguments import plan
from gpu_garch.arguments.checks import check_estimable, read_seed
from gpu_garch.arguments.events import EventSource
from gpu_garch.arguments.levels import read_levels
from gpu_garch.arguments.sampling import check_estimator, read_sampling
from gpu_garch.arguments.series import (
    assets_from_files,
    check_distinct,
    check_margins,
    check_shared_days,
    read_book,
    read_market,
)
from gpu_garch.arguments.types import (
    Amounts,
    BySeries,
    Estimator,
    EventDates,
    Levels,
    ManyData,
    Missing,
    Priors,
    Units,
    Unpriced,
    Values,
)
from gpu_garch.commands import command
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, one_of
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.correlations import Estimation
from gpu_garch.execution.forecasts import work_of_series
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.forecasting.events import calendar_warnings
from gpu_garch.forecasting.forecasters.dcc import CORRELATIONS, composite_warnings
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.forecasting.pipeline import status_given_data
from gpu_garch.forecasting.request import ESTIMATORS
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.portfolio.build import assets_of
from gpu_garch.reporting.captions import auto_text, settings_text
from gpu_garch.reserved import AUTO
from gpu_garch.results.correlation import About, Correlation, Source
from gpu_garch.statuses import OK
from gpu_garch.storage import hdf5


@explained(
    returns="A DataFrame of log returns, a mapping by name, or a list of files. `x` is a mapping by series.",
    correlation='"dcc" for a dynamic one, or "ccc" for a constant one.',
    errors='The joint distribution, "t" or "normal".',
    weights="The portfolio that the result shows unless it is asked about another, in fractions of its value.",
)
def correlate(
    returns: ManyData,
    model: str = AUTO,
    *,
    correlation: Literal["dcc", "ccc"] = "dcc",
    errors: Literal["t", "normal"] = "t",
    estimator: Estimator = "bayes",
    weights: Amounts | None = None,
    positions: Amounts | None = None,
    base: str | None = None,
    unpriced: Unpriced = "error",
    levels: Levels = (0.01, 0.05),
    x: BySeries | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
    ess: int = 1000,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Correlation:
    """Fit a model to each series, and then a correlation to what it leaves. `priors` and `fixed` are the model's.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> joint = gg.correlate(["example:sp500", "example:nasdaq"], "garch+t", estimator="ml")
    >>> round(float(joint.matrix().loc["sp500", "nasdaq"]), 1)
    1.0
    >>> joint.contributions({"sp500": 0.5, "nasdaq": 0.5})["share"].round(1).to_dict()
    {'nasdaq': 0.5, 'sp500': 0.5}
    """
    call, name = command(correlate, locals()), read_garch_name(model)
    dcc_spec = DccSpec(one_of("correlation", correlation, CORRELATIONS), one_of("errors", errors, ("t", "normal")))
    book, levels, seed = read_book(weights, positions, base, unpriced), read_levels(levels), read_seed(seed)
    check_margins([name])
    returns, x, book = assets_from_files(returns, x, units, [name], book)
    market = read_market(returns, x, units, missing_x, [name], book, EventSource.read(events, [name]))
    holdings = book and market.holdings(book)
    try:
        own_days = list(map(market.series, market.names))
        assets, warnings = _together(own_days)
    except InputError as error:
        if not holdings or len(own_days := list(map(market.series, holdings.series_names))) < 2:
            raise
        assets, warnings = _together(own_days)
        warnings.insert(0, f"The matrix has only the series that are held, since it cannot have them all: {error}")
    one_of("estimator", estimator, ESTIMATORS)
    model_list = plan.read_model_list([name], assets, priors, fixed, stationary, estimator)
    sampling = read_sampling([], ess=ess)
    estimation = Estimation(
        name, model_list.prior_spec, model_list.auto, sampling if estimator == "bayes" else None, seed
    )
    models, request = list(map(estimation.on, assets)), estimation.request
    check_estimator(estimator, priors, sampling)
    check_estimable(models[0].spec, assets[0], models[0].prior_spec)

    chosen = select_backend(backend, work_of_series(models[:1], assets, request))
    prepare(chosen, model_list.over(assets), request.sampling, Need.DRAWS, progress, [Recipe(summarise)])
    margins, dcc_fit = estimation.fit(chosen, dcc_spec, assets, progress)
    statuses = [
        status_given_data(margin.status, chosen, garch, asset, request)
        for margin, garch, asset in zip(margins, models, assets)
    ]

    warnings += composite_warnings(len(assets), len(assets[0])) + calendar_warnings(assets, 1)
    if doubted := [f"{asset.name} ({status})" for asset, status in zip(assets, statuses) if status != OK]:
        warnings.append(f"These series' own fits are not ok: {', '.join(doubted)}.")
    options = {"model": name, "correlation": correlation, "errors": errors, "estimator": estimator, "seed": seed}
    options |= {"backend": chosen.name, "versions": hdf5.versions()}
    about = About(
        model=name,
        backend=chosen.name,
        auto=auto_text([(asset, model_list.on(asset)) for asset in assets], has_prior=estimator == "bayes"),
        warnings=warnings,
        settings=settings_text([], model_list.prior_spec, request.sampling, options, model_list.auto),
        command=call,
        margins=[{"status": status, **margin.parameters} for margin, status in zip(margins, statuses)],
        levels=levels,
    )
    return Correlation(dcc_fit, assets, about, holdings, Source(own_days, estimation, market.closes))


def _together(series_list: Sequence[ReturnSeries]) -> tuple[list[ReturnSeries], list[str]]:
    """Put the series on one calendar, and check that they can have a correlation there."""
    if len(series_list) < 2:
        raise InputError("correlate needs at least two series. Give several files, or a file with a column for each.")
    assets, _, warnings = assets_of(series_list)
    check_shared_days(assets, warnings)
    check_distinct(assets)
    return assets, warnings
