"""What the engine asks of a CPU or a GPU."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.day_loop import STAGE_WORDS
from garch_kernels.steps.likelihood.kernel import likelihood_kernel

Kernel = Callable[..., None]


class Cancelled(Exception):
    """The run was stopped, and this thread's work is no longer wanted."""


class Recipe(NamedTuple):
    """A kernel, as another process can be told of it: itself, or the function that makes it and what that takes."""

    maker: Callable[..., Any]
    arguments: tuple[Any, ...] | None = None
    for_cpu: bool = False
    """Whether it runs on the CPU, whichever backend asks for it."""

    def kernel(self) -> Kernel:
        return self.maker if self.arguments is None else self.maker(*self.arguments)


class Launch(NamedTuple):
    """`kernel(item, *arguments)` for every item. A kernel's arguments have the same types in every launch."""

    kernel: Kernel
    items: int
    arguments: tuple[Any, ...]
    cost: float
    """A rough time for one item, in CPU nanoseconds."""
    scratch: tuple[int, int] | int | None = None
    """With this, a team takes each item, and `kernel(item, room, *arguments)` gets scratch memory of this shape.

    On the GPU a matrix is in global memory, for a team of any size. A vector is in shared memory, for a team that is
    one warp.
    """
    plain_likelihood: ModelSpec | None = None
    """The model, where the kernel is its likelihood with one report a job. A backend may have another way to that."""


class Backend(ABC):
    name: str
    description: str
    width: int
    """Lanes in a tile."""
    vector: int
    """Lanes in one of the likelihood's instructions."""
    warp: int
    """Threads in the smallest team."""
    speed: float
    """Roughly how many CPU cores its kernels are worth, beside one of its `threads`."""

    def __init__(self, budget: int, threads: int = 1) -> None:
        self.budget = budget
        """The bytes that one batch of windows should stay under."""
        self.threads = threads
        self.cancelled = threading.Event()

    @property
    def tasks_at_once(self) -> int:
        return self.threads

    def task(self) -> AbstractContextManager[Any]:
        """For a thread that runs one of several tasks. No array on the backend may enter or leave it."""
        return nullcontext()

    def check_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def shrink(self) -> bool:
        """Halve the budget after running out of memory. False if it is already too small to help."""
        self.budget //= 2
        return self.budget >= 1 << 20

    def refusal(self, spec: ModelSpec) -> str:
        """Why this backend cannot run a model's likelihood, if it cannot, and what to do."""
        return ""

    def likelihood_recipes(self, spec: ModelSpec) -> list[Recipe]:
        return [Recipe(likelihood_kernel, (spec, self.width, self.vector))]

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
    def run(self, *launches: Launch) -> None: ...

    @abstractmethod
    def cycle(self, launches: Sequence[Launch]) -> Callable[[int], None]:
        """A function that makes these launches in turn, as many times over as it is told."""

    def launch(
        self, kernel: Kernel, items: int, *arguments: Any, cost: float, scratch: tuple[int, int] | None = None
    ) -> None:
        self.run(Launch(kernel, items, arguments, cost, scratch))

    def tiles(self, lanes: int) -> int:
        return -(-lanes // self.width)

    def likelihood(self, spec: ModelSpec, days: int, plain: bool, *arguments: Array) -> Launch:
        """The likelihood kernel on (tape, windows, jobs, theta, trail, out). No job is longer than `days`."""
        jobs, lanes = arguments[2].shape[0], arguments[3].shape[2]
        kernel = likelihood_kernel(spec, self.width, self.vector)
        items, cost = jobs * -(-self.tiles(lanes) // self.warp), days * min(self.width * self.warp, lanes)
        return Launch(kernel, items, arguments, cost * spec.day_cost, STAGE_WORDS, spec if plain else None)
