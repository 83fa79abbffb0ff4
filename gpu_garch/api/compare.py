"""`compare`: many models on one series or on many, ranked."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import check_estimable, read_seed
from gpu_garch.arguments.events import EventSource
from gpu_garch.arguments.plan import Panel, one_series, read_model_list, read_panel
from gpu_garch.arguments.sampling import check_sampling_fits, read_sampling
from gpu_garch.arguments.series import from_files
from gpu_garch.arguments.types import BySeries, EventDates, ManyData, Missing, Models, Priors, Sampler, Units, Values
from gpu_garch.commands import command
from gpu_garch.data.frames import as_pandas
from gpu_garch.data.provenance import origin_of
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.execution import comparisons
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.comparisons import CRITERIA, Entry
from gpu_garch.execution.forecasts import work_of_series
from gpu_garch.execution.problem import Problem
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.comparison.assessment import Assessment
from gpu_garch.model.limits import check_memory
from gpu_garch.model.names import expand
from gpu_garch.model.parameters import MAX_NEAR_2, NEAR_2
from gpu_garch.reporting.captions import auto_text
from gpu_garch.reporting.labels import joined
from gpu_garch.reporting.tables.comparisons import EVIDENCE, ordered
from gpu_garch.reserved import AUTO
from gpu_garch.results.comparison import Comparison
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import as_json

FITS_OF_WORK = 2
"""An entry takes about as long as this many posteriors, with its maximum, its WAIC and its evidence."""


@explained(
    returns="One series of log returns, a DataFrame or a mapping of many, or the files to read. With many, `x` is a"
    " mapping by series.",
    models='A pattern such as "{garch,gjr}+{normal,t}", or a list of names or patterns.',
    rank_by='The criterion: "aic", "bic", "dic", "waic" or "log_evidence".',
)
def compare(
    returns: ManyData,
    models: Models,
    *,
    rank_by: Literal["aic", "bic", "dic", "waic", "log_evidence"] = "aic",
    x: BySeries | None = None,
    regressors: BySeries | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
    sampler: Sampler = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Comparison:
    """A table with a row for each model, best first. With many series, it is indexed by series and model.

    `lr` and `lr_p` test a model against itself without transforms, where that is in the list. A model that fails keeps
    its row, with the reason as its status. `estimates()` has every model's posterior means.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> list(gg.compare(returns, "garch+{normal,t}").index)
    ['garch+t', 'garch+normal']
    """
    call = command(compare, locals())
    one_of("rank_by", rank_by, (*CRITERIA, EVIDENCE))
    names = list(dict.fromkeys(map(read_garch_name, expand(models))))
    series_list, skipped = _read_panel(from_files(returns, x, regressors, units, names), missing_x, names, events)
    model_list = read_model_list(names, series_list, priors, fixed, stationary, "bayes")
    pairs = [
        (series, Garch.for_series(name, series, model_list.prior_spec, model_list.auto))
        for series in series_list
        for name in names
    ]
    entries = [Entry(series, model, Assessment(_refusal(series, model))) for series, model in pairs]
    if len(entries) == 1 and not skipped and entries[0].assessment.status:
        raise InputError(entries[0].assessment.status)
    specs = [model.spec for model in model_list.over(series_list)]
    sampling = read_sampling(specs, sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits(specs, sampling)
    days = sum(len(entry.series) for entry in entries)
    check_memory(8.0 * days, f"{len(entries):,} fits", "Compare fewer series or models at a time.")
    request = ForecastRequest(seed=read_seed(seed), sampling=sampling)
    first_models = [entry.model for entry in entries[: len(names)]]
    chosen = select_backend(backend, work_of_series(first_models * FITS_OF_WORK, series_list, request))
    entries = comparisons.run(chosen, entries, request, progress)

    table, estimates = comparisons.tables(entries, skipped)
    warnings = [f"{quoted(name)} was not run: {reason}" for name, reason in skipped.items()]
    warnings += [*model_list.warnings(series_list, sampling), *_warnings(entries, len(series_list) > 1)]
    about = {
        "models": names,
        "rank_by": rank_by,
        "auto": auto_text([(series, [model]) for series, model in pairs], has_prior=True),
        "sampling": as_json(sampling),
        "warnings": list(dict.fromkeys(warnings)),
    }
    widest = max(first_models, key=lambda model: (model.name != AUTO, len(model.parameters)))
    origin = {"backend": chosen.name, "versions": hdf5.versions()}
    problem = Problem(
        series_list[0], widest.spec, widest.prior_spec, request.seed, chosen, origin, "", widest.name == AUTO, call
    )
    table = ordered(table, rank_by)
    table = table if len(series_list) + len(skipped) > 1 else table.droplevel("series")
    return Comparison._of(table, problem, about, series_list[1:], estimates)


def _read_panel(inputs: tuple[Any, Any, Any, str | None], missing_x: str, names: list[str], events: Any) -> Panel:
    """A table with one column is one series, in which a blank is an error and not a day without trading."""
    source, frame = EventSource.read(events, names), as_pandas(inputs[0])
    is_one_column = isinstance(frame, pd.DataFrame) and frame.shape[1] == 1 and not origin_of(frame).get("skipped")
    if is_one_column and not isinstance(inputs[1], Mapping):
        return one_series(*inputs, missing_x, names, source)
    return read_panel(*inputs, missing_x, names, {}, source)


def _refusal(series: ReturnSeries, model: Garch) -> str:
    try:
        check_estimable(model.spec, series, model.prior_spec)
    except InputError as error:
        return str(error)
    return ""


def _warnings(entries: Sequence[Entry], is_panel: bool) -> Iterator[str]:
    """What a reader should know about the criteria."""

    def where(chosen: list[Entry]) -> str:
        return f"On {listed([entry.series.name for entry in chosen], 5)}, " if is_panel else ""

    fitted, vague = [entry for entry in entries if entry.assessment.figures], dict[str, list[str]]()
    for name, model in {entry.model.name: entry.model for entry in fitted}.items():
        of_model = [entry for entry in fitted if entry.model.name == name]
        if near_2 := [entry for entry in of_model if entry.assessment.near_2 > MAX_NEAR_2]:
            yield f"{where(near_2)}{name} {NEAR_2}, so its DIC is unreliable."
        if model.spec.variance_equation.measurement:
            yield (
                f"{name} also models x. Its figures are of the returns alone, without the parameters of that part, and"
                " it has no log evidence."
            )
            continue
        vague |= {name: parameters} if (parameters := model.prior_spec.vague(model.spec)) else {}
        if unknown := [entry for entry in of_model if np.isnan(entry.assessment.figures[EVIDENCE])]:
            yield f"{where(unknown)}{name} has no log evidence, since its estimate could not be trusted."
    if vague:
        parameters = list(dict.fromkeys(name for of_model in vague.values() for name in of_model))
        yield (
            f"The log evidence depends on the priors. In {joined(list(vague))}, those of {joined(parameters, 8)} are"
            " vague, so the penalty for each of those parameters is arbitrary. To choose a model by its evidence, give"
            " priors that you believe."
        )
