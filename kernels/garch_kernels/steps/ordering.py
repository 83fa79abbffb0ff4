"""Kernels that put lanes in another order, and back. `order[source, place]` is the lane that goes to a place."""

from garch_kernels.formulas.marks import Array, formula


@formula
def gather(item: int, order: Array, theta: Array, out: Array) -> None:
    source, place = divmod(item, order.shape[1])
    for p in range(theta.shape[1]):
        out[source, p, place] = theta[source, p, order[source, place]]


@formula
def scatter(item: int, order: Array, source: Array, reports: Array, out: Array) -> None:
    row, place = divmod(item, order.shape[1])
    for field in range(reports.shape[1]):
        out[row, field, order[source[row], place]] = reports[row, field, place]
