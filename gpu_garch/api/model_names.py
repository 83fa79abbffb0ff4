"""`model_names`: what some patterns stand for."""

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Models
from gpu_garch.forecasting.models import read_names


@explained()
def model_names(models: Models) -> list[str]:
    """The canonical name of each distinct model or baseline in some patterns.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.model_names("{GARCH,gjr}+const+t")
    ['garch+t+const', 'gjr+t+const']
    """
    return read_names(models)
