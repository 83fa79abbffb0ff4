"""The kinds of event that the package knows. Reading a file needs them too, so this imports no compiler."""

EVENT, EARNINGS, NO_KIND = "event", "earnings", ""


def parameter_name(kind: str) -> str:
    return EVENT if kind == NO_KIND else f"{EVENT}_{kind}"
