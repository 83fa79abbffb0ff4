"""Chooses the unconstrained coordinates in which the proposal is fitted. The kernels map them back to parameters."""

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.model.target import RIDGE
from garch_kernels.parameters import FROM_ONE, FROM_ZERO, LOGARITHMIC, PLAIN
from gpu_garch.model.parameters import Scales, power_place
from gpu_garch.model.support import Support


class Coordinates:
    def __init__(self, spec: ModelSpec, support: Support) -> None:
        self.spec, self.support, free = spec, support, support.free
        table, names = list(spec.table.values()), spec.parameters
        self.forms = support.forms.copy()
        """The support's forms, with a ridge only where that parameter is free."""
        self.forms[~np.isin(self.forms[:, RIDGE], free), RIDGE] = -1
        kinds = np.array([parameter.coordinate for parameter in table])
        in_h = np.array([parameter.unit == "h" for parameter in table])
        kinds[(kinds == FROM_ONE) & (support.bounds[:, 1] > 1)] = PLAIN
        kinds[np.isin(np.arange(len(names)), self.forms[:, RIDGE])] = FROM_ZERO
        slowest = names.index(spec.variance_equation.slowest)
        if slowest in free and kinds[slowest] == PLAIN:  # then only a plain omega keeps the ridge straight
            kinds[in_h] = PLAIN
        origins = np.where(kinds == LOGARITHMIC, [parameter.low for parameter in table], kinds == FROM_ONE)
        self.roles = np.c_[kinds, origins, in_h][free]
        """Each free parameter's kind of coordinate, as `Target.roles` has it."""

    def log_scale(self, scales: Scales) -> np.ndarray:
        """[window]: the logarithm of the scale of omega's coordinate, as `Target.log_scales` has it."""
        return np.log(scales.returns) * (power_place(self.spec) >= 0)

    def around(self, theta: np.ndarray, spread: np.ndarray, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        """Roughly convert the parameters' centre and spread to the coordinates', as [window, coordinate]."""
        centre, free, (kinds, origins, in_h) = theta.copy(), self.support.free, self.roles.T
        for ridge, slack in zip(self.forms[:, RIDGE], self.support.slack(theta).T):
            if ridge >= 0:
                centre[:, ridge] = slack
        units = np.exp(np.outer(theta[:, power_place(self.spec)] * self.log_scale(scales), in_h))
        centre, spread = centre[:, free] / units, spread[:, free] / units
        logged, rooted = kinds == LOGARITHMIC, np.isin(kinds, (FROM_ZERO, FROM_ONE))
        excess, roots = (centre - origins)[:, logged], np.sqrt(abs(centre - origins)[:, rooted])
        centre[:, logged], spread[:, logged] = np.log(excess), np.minimum(spread[:, logged] / excess, 1.0)
        centre[:, rooted], spread[:, rooted] = roots, np.sqrt(roots**2 + spread[:, rooted]) - roots
        return centre, spread
