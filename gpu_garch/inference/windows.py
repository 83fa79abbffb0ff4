"""Windows into one shared array of days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from garch_kernels.model.spec import Structure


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
