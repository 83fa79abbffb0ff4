"""The parameters of the conditional mean, and the constraint that keeps its moving average invertible."""

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import Pointer
from garch_kernels.numerics.elementary import greater
from garch_kernels.parameters import Limit, Parameter
from garch_kernels.priors import normal_prior

MU = Parameter(0.0, 0.1, unit="return", published=0.0)
AR = Parameter(0.0, 0.1, published=0.0)
COEF = Parameter(0.0, 0.1, unit="return/regressor", published=0.0)
MA = Parameter(0.0, 0.1, weak=normal_prior(0, 0.2))
PREMIUM = Parameter(0.0, 0.1, weak=normal_prior(0, 0.2), no_effect=0.0)


@formula
def largest_reflection(ma: Pointer, count: int) -> float:
    """The largest squared reflection coefficient, by Levinson's recursion backwards. Under 1 means invertible."""
    largest = 0.0
    for order in range(count, 0, -1):
        last = ma[order - 1]
        largest = greater(largest, last * last)
        if not largest < 1:
            break
        for j in range(order // 2):
            near, far = ma[j], ma[order - 2 - j]
            ma[j], ma[order - 2 - j] = (near - last * far) / (1 - last * last), (far - last * near) / (1 - last * last)
    return largest


def invertibility(names: tuple[str, ...]) -> Limit:
    return Limit("an invertible ma", {}, curve=largest_reflection, reads=names)
