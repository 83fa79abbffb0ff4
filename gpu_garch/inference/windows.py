"""Windows into one shared array of days, and the facts about each that a model needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.structure import Structure
from gpu_garch.data.stillness import LONG_RUN, ZERO_SHARE, is_constant, zero_runs
from gpu_garch.model.priors import Scales


@dataclass(frozen=True)
class Windows:
    structure: Structure
    tape: np.ndarray
    """[day]: the return, then x, then the regressors. There is always a row after a window's last."""
    start: np.ndarray
    stop: np.ndarray
    number: np.ndarray
    """Counted from the run's first target. It addresses the window's random numbers."""
    group: np.ndarray | None = None
    """Windows with the same label overlap, and start from the first one's proposal."""

    @classmethod
    def whole(cls, structure: Structure, tape: np.ndarray, days: int) -> Self:
        return cls(structure, tape, np.array([0]), np.array([days]), np.array([0]))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One batch, in which each part is a group."""
        offsets = np.cumsum([0, *(len(part.tape) for part in parts)])
        return cls(
            parts[0].structure,
            np.concatenate([part.tape for part in parts]),
            np.concatenate([part.start + offset for part, offset in zip(parts, offsets)]),
            np.concatenate([part.stop + offset for part, offset in zip(parts, offsets)]),
            np.concatenate([part.number for part in parts]),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: np.ndarray) -> Self:
        group = None if self.group is None else self.group[which]
        return type(self)(self.structure, self.tape, self.start[which], self.stop[which], self.number[which], group)

    def _reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Each window on its own: a running total would let other days into the last bits."""
        return operation.reduceat(values, np.c_[self.start, self.stop].ravel(), axis=0)[::2]

    def _means(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.add, values) / (self.stop - self.start)[:, None]

    @cached_property
    def scales(self) -> Scales:
        roots, split = np.sqrt(self._means(self.tape**2)), 1 + self.structure.exog
        return Scales(roots[:, 0], roots[:, 1:split], roots[:, split:])

    @cached_property
    def facts(self) -> np.ndarray:
        """[window]: the kernels' `Facts`."""
        means, root = self._means(self.tape[:, : 1 + self.structure.exog]), self.scales.returns
        zero, tick = ZERO_SHARE * root, np.zeros(len(self))
        if TRANSFORMS[self.structure.returns].singular_at_zero:
            for w, (start, stop) in enumerate(zip(self.start, self.stop)):
                sizes = np.abs(self.tape[start:stop, 0])
                moves = np.sort(sizes[sizes >= zero[w]])
                tick[w] = moves[-(-len(moves) // 100) - 1] / 2
        return np.c_[root**2, means[:, 0], zero, tick, means[:, 1:]]

    @cached_property
    def constant(self) -> np.ndarray:
        returns = self.tape[:, 0]
        return is_constant(self._reduce(np.minimum, returns), self._reduce(np.maximum, returns))

    @cached_property
    def stale(self) -> np.ndarray:
        """Over 10% zeros, or a run of zeros that is at least 5 days and 2% of the window."""
        run, length = zero_runs(self.tape[:, 0]), self.stop - self.start
        stale = self._reduce(np.add, np.sign(run)) > 0.1 * length
        for w in np.flatnonzero(~stale & (self._reduce(np.maximum, run) >= LONG_RUN)):
            inside = np.minimum(run[self.start[w] : self.stop[w]], 1 + np.arange(length[w]))
            stale[w] = inside.max() >= max(LONG_RUN, 0.02 * length[w])
        return stale
