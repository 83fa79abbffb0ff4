"""What the engine asks of a CPU or a GPU."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from garch_kernels.formulas.marks import Array
from garch_kernels.steps.likelihood import likelihood_kernel
from garch_kernels.structure import Structure

Kernel = Callable[..., None]


class Cancelled(Exception):
    """The run was stopped, and this thread's work is no longer wanted."""


class Recipe(NamedTuple):
    """A kernel, as another process can be told of it: itself, or the function that makes it and what that takes."""

    maker: Callable[..., Any]
    arguments: tuple[Any, ...] | None = None

    def kernel(self) -> Kernel:
        return self.maker if self.arguments is None else self.maker(*self.arguments)


class Launch(NamedTuple):
    """`kernel(item, *arguments)` for every item. A kernel's arguments have the same types in every launch."""

    kernel: Kernel
    items: int
    arguments: tuple[Any, ...]
    cost: float
    """A rough time for one item, in CPU nanoseconds."""
    room: tuple[int, int] | None = None
    """With this, a team takes each item, and `kernel(item, room, *arguments)` gets scratch memory of this shape."""
    plain_likelihood: Structure | None = None
    """The model, where the kernel is its likelihood with one report a job. A backend may have another way to that."""


class Backend(ABC):
    name: str
    description: str
    width: int
    """Lanes in a tile."""
    vector: int
    """Lanes in one of the likelihood's instructions."""

    def __init__(self, budget: int, threads: int = 1) -> None:
        self.budget = budget
        """The bytes that one batch of windows should stay under."""
        self.threads = threads
        self.cancelled = threading.Event()

    def shrink(self) -> bool:
        """Halve the budget after running out of memory. False if it is already too small to help."""
        self.budget //= 2
        return self.budget >= 1 << 20

    def refusal(self, structure: Structure) -> str:
        """Why this backend cannot run a model, if it cannot."""
        return ""

    def uncompiled(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        """Those that it would gain from compiling ahead of their first launch."""
        return []

    def compile(self, recipes: Sequence[Recipe], tick: Callable[[int], None]) -> None:
        tick(len(recipes))

    @abstractmethod
    def empty(self, *shape: int, dtype: type = float) -> Array: ...

    @abstractmethod
    def upload(self, array: np.ndarray) -> Array:
        """A contiguous, writable copy that kernels can use."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def argsort(self, array: Array) -> Array:
        """Along the last axis, with NaN last."""

    @abstractmethod
    def run(self, launch: Launch) -> None: ...

    @abstractmethod
    def cycle(self, launches: Sequence[Launch], strands: int) -> Callable[[int], None]:
        """A function that makes these launches in turn, as many times over as it is told.

        Each launch's items fall into `strands` equal runs, and a run reads only what the same run of the others wrote.
        """

    def launch(
        self, kernel: Kernel, items: int, *arguments: Any, cost: float, room: tuple[int, int] | None = None
    ) -> None:
        self.run(Launch(kernel, items, arguments, cost, room))

    def tiles(self, lanes: int) -> int:
        return -(-lanes // self.width)

    def likelihood(self, structure: Structure, days: int, plain: bool, *arguments: Array) -> Launch:
        """The likelihood kernel on (tape, windows, jobs, theta, trail, out). No job is longer than `days`."""
        jobs, lanes = arguments[2].shape[0], arguments[3].shape[2]
        kernel = likelihood_kernel(structure, self.width, self.vector)
        cost = days * min(self.width, lanes) * structure.day_cost
        return Launch(kernel, jobs * self.tiles(lanes), arguments, cost, plain_likelihood=structure if plain else None)
