"""Names the loss that ranks a backtest's models, and refuses one that they lack."""

from collections.abc import Collection

from gpu_garch.errors import InputError, listed, one_of
from gpu_garch.forecasting.models import has_log_score
from gpu_garch.validation.ranking import LOSSES


def loss_name(loss: str) -> str:
    return LOSSES[loss].words


def check_ranked(loss: str, ranked: Collection[str], benchmark: str | None) -> None:
    """Refuse a loss that no model has, or that the user's benchmark lacks. `ranked` are the models that have it."""
    needs = LOSSES[loss].needs
    if not ranked:
        raise InputError(
            f"No model here has {needs} on every day, so none can be ranked by {loss}. Choose another loss."
        )
    if benchmark and benchmark not in ranked:
        raise InputError(
            f"The benchmark {benchmark} lacks {needs}, which {loss} needs. Choose from {listed(sorted(ranked))}."
        )


def check_before_run(loss: str, names: list[str], others: list[str], horizon: int, benchmark: str | None) -> None:
    """Refuse a loss that the run could not give. `others` are the average and the user's models, which may have any."""
    one_of("loss (--loss)", loss, LOSSES)
    if loss != "log_score":
        return
    ranked = [*(name for name in names if has_log_score(name, horizon)), *others]
    if not ranked and horizon > 1:
        raise InputError("Beyond one day only ewma has a density, and so a log score. Choose another --loss.")
    check_ranked(loss, ranked, benchmark)
