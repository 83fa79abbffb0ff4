"""`correlate`: how several series move together."""

from typing import Literal

from gpu_garch.api.explanations import explained
from gpu_garch.arguments import plan
from gpu_garch.arguments import series as books
from gpu_garch.arguments.checks import check_estimable, check_estimator, read_name, read_seed
from gpu_garch.arguments.series import from_files
from gpu_garch.arguments.types import Amounts, BySeries, Estimator, Levels, ManyData, Missing, Priors, Units, Values
from gpu_garch.commands import command
from gpu_garch.errors import InputError, one_of
from gpu_garch.execution import forecasts
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.correlating import whole_joint, whole_margins
from gpu_garch.forecasting.model_warnings import composite_warnings
from gpu_garch.forecasting.settings import ESTIMATORS, read_levels
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.inference.posterior import read_sampling
from gpu_garch.portfolio.holdings import read_holdings
from gpu_garch.reporting.captions import auto_text, settings_text
from gpu_garch.reserved import AUTO, CORRELATIONS
from gpu_garch.results.correlation import About, Correlation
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
    levels: Levels = (0.01, 0.05),
    x: BySeries | None = None,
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
    asked, name = command(correlate, locals()), read_name(model)
    dependence = DccSpec(one_of("correlation", correlation, CORRELATIONS), one_of("errors", errors, ("t", "normal")))
    holdings, levels, seed = read_holdings(weights, positions), read_levels(levels), read_seed(seed)
    books.check_margins([name])
    returns, x, _, _ = from_files(returns, x, None, units, [name])
    assets, warnings = books.read_assets(returns, x, units, missing_x, [name], None)
    if len(assets) < 2:
        raise InputError("correlate needs at least two series. Give several files, or a file with a column for each.")
    books.check_distinct(assets)
    if holdings:
        holdings.check_names([asset.name for asset in assets])
    lineup = plan.read_lineup([name], assets, priors, fixed, stationary, one_of("estimator", estimator, ESTIMATORS))
    (first,), sampling = lineup.on(assets[0]), read_sampling([], ess=ess)
    check_estimator(estimator, priors, sampling)
    check_estimable(first.spec, assets[0], first.prior_spec)
    how = forecasts.Estimator(sampling if estimator == "bayes" else None, seed)

    chosen = select_backend(backend, how.work(first, assets))
    margins = whole_margins(chosen, lineup, assets, how, progress)
    joint = whole_joint(chosen, dependence, assets, margins, how)

    warnings += composite_warnings(assets)
    if doubted := [f"{series} ({margin.status})" for series, margin in margins.items() if margin.status != OK]:
        warnings.append(f"These series' own fits are not ok: {', '.join(doubted)}.")
    options = {"model": name, "correlation": correlation, "errors": errors, "estimator": estimator, "seed": seed}
    options |= {"backend": chosen.name, "versions": hdf5.versions()}
    about = About(
        model=name,
        backend=chosen.name,
        auto=auto_text([(asset, lineup.on(asset)) for asset in assets], has_prior=estimator == "bayes"),
        warnings=warnings,
        settings=settings_text([], lineup.prior_spec, how.sampling, options, lineup.auto),
        command=asked,
        margins=[{"status": margin.status, **margin.parameters} for margin in margins.values()],
        levels=levels,
    )
    return Correlation(joint, assets, about, holdings)
