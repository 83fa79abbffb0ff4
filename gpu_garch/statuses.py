"""The statuses that a fit or a window can end with. They are saved in files, so their text never changes."""

OK, NOT_CONVERGED, STALE = "ok", "not converged", "stale prices"
CONSTANT, NO_VALID = "constant returns", "no valid parameters"
INVALID_MEAN, EXPLODED = "invalid posterior mean", "paths exploded"
DOUBTFUL, IMPLAUSIBLE = "doubtful data", "implausible VaR"
FEW_EVENTS = "too few events"


def status_of(has_converged: bool) -> str:
    return OK if has_converged else NOT_CONVERGED
