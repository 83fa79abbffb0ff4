"""What the engine asks of a CPU or a GPU."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from garch_kernels.formulas.marks import Array
from garch_kernels.steps.likelihood import likelihood_kernel
from garch_kernels.structure import Structure


class Cancelled(Exception):
    """The run was stopped, and this thread's work is no longer wanted."""


class Backend(ABC):
    name: str
    description: str
    width: int
    """Lanes in one item of the likelihood kernel."""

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

    @property
    @abstractmethod
    def xp(self) -> Any:
        """The array module: NumPy or CuPy."""

    @abstractmethod
    def upload(self, array: np.ndarray) -> Array:
        """A contiguous, writable copy that kernels can use."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def launch(self, kernel: Callable[..., None], items: int, *arguments: Any, cost: float) -> None:
        """Call `kernel(item, *arguments)` for every item. `cost` is a rough time for one, in CPU nanoseconds."""

    def repeater(self, kernel: Callable[..., None], items: int, *arguments: Any, cost: float) -> Callable[..., None]:
        """A launch to make many times. The integers that it is called with come before `arguments`."""
        return lambda *integers: self.launch(kernel, items, *integers, *arguments, cost=cost)

    def likelihood(self, structure: Structure, days: int, *arguments: Array) -> None:
        """Run the likelihood kernel on (tape, windows, jobs, theta, trail, out). No job is longer than `days`."""
        jobs, lanes = arguments[2].shape[0], arguments[3].shape[2]
        cost = days * min(self.width, lanes) * structure.day_cost
        self.launch(likelihood_kernel(structure, self.width), jobs * -(-lanes // self.width), *arguments, cost=cost)
