"""The interface that the CPU and GPU backends share: memory, sorting, and launching and compiling kernels."""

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
    """Raised in a worker thread when the run has been stopped, so that it abandons its work."""


class Recipe(NamedTuple):
    """Names a kernel so that another process can compile it: the kernel itself, or its factory and arguments."""

    maker: Callable[..., Any]
    arguments: tuple[Any, ...] | None = None
    for_cpu: bool = False
    """Whether to compile it for the CPU, whichever backend asks."""

    def kernel(self) -> Kernel:
        return self.maker if self.arguments is None else self.maker(*self.arguments)


class Launch(NamedTuple):
    """A call of `kernel(item, *arguments)` for every item. A kernel's argument types are the same in every launch."""

    kernel: Kernel
    items: int
    arguments: tuple[Any, ...]
    cost: float
    """The rough time for one item, in CPU nanoseconds. It decides how the items are shared out."""
    scratch: tuple[int, int] | int | None = None
    """If this is set, a team runs each item, and the kernel's second argument is scratch memory of this shape.

    On the GPU, a matrix is in global memory and the team may have any size. A vector is in shared
    memory, and the team is one warp.
    """
    plain_likelihood: ModelSpec | None = None
    """The model, if the kernel is its likelihood with one report for each job. A GPU may then use `scan.cu` instead."""


class Backend(ABC):
    """A device that runs kernels. The arrays that it makes are on that device until they are downloaded."""

    name: str
    description: str
    width: int
    """The number of lanes in a tile."""
    vector: int
    """The number of lanes in one vector instruction of the likelihood."""
    warp: int
    """The number of threads in the smallest team."""
    speed: float
    """Roughly how many CPU cores one of its `threads` is worth."""

    def __init__(self, budget: int, threads: int = 1) -> None:
        self.budget = budget
        """The bytes that one batch of windows should stay under."""
        self.threads = threads
        self.cancelled = threading.Event()

    @property
    def tasks_at_once(self) -> int:
        return self.threads

    def many_tasks(self) -> AbstractContextManager[None]:
        """The context for a job of several tasks, in which the memory that one frees is kept for the next."""
        return nullcontext()

    def alone(self) -> AbstractContextManager[None]:
        """The context for a task that has no others beside it, and so may use their memory."""
        return nullcontext()

    def task(self) -> AbstractContextManager[Any]:
        """The context for a thread that runs one of several concurrent tasks.

        Device arrays must not cross its bounds.
        """
        return nullcontext()

    def check_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def shrink(self) -> bool:
        """Halve the memory budget after running out. Returns False if it is already too small for that to help."""
        self.budget //= 2
        return self.budget >= 1 << 20

    def refusal(self, spec: ModelSpec) -> str:
        """Explains why this backend cannot run a model's likelihood, and what to do. It is empty if it can."""
        return ""

    def likelihood_recipes(self, spec: ModelSpec) -> list[Recipe]:
        return [Recipe(likelihood_kernel, (spec, self.width, self.vector))]

    def uncompiled(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        """The recipes that are not yet compiled, either in this process or in the cache."""
        return []

    def compile(self, recipes: Sequence[Recipe], tick: Callable[[int], None]) -> None:
        tick(len(recipes))

    @abstractmethod
    def empty(self, *shape: int, dtype: type = float) -> Array: ...

    @abstractmethod
    def upload(self, array: np.ndarray) -> Array:
        """Make a contiguous, writable copy that kernels can use."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def argsort(self, array: Array) -> Array:
        """The indices that sort each row along the last axis, with NaN last."""

    @abstractmethod
    def run(self, *launches: Launch) -> None: ...

    @abstractmethod
    def cycle(self, launches: Sequence[Launch], parts: int) -> Callable[[int], None]:
        """Returns a function that repeats these launches, in order, a given number of times.

        Every launch's items fall into this many equal `parts`, and no part reads what another writes.
        """

    def launch(
        self, kernel: Kernel, items: int, *arguments: Any, cost: float, scratch: tuple[int, int] | None = None
    ) -> None:
        self.run(Launch(kernel, items, arguments, cost, scratch))

    def tiles(self, lanes: int) -> int:
        return -(-lanes // self.width)

    def likelihood(self, spec: ModelSpec, days: int, plain: bool, *arguments: Array) -> Launch:
        """A launch of the likelihood on (data, window_stats, jobs, theta, trail, out). No job is longer than `days`."""
        jobs, lanes = arguments[2].shape[0], arguments[3].shape[2]
        kernel = likelihood_kernel(spec, self.width, self.vector)
        items, cost = jobs * -(-self.tiles(lanes) // self.warp), days * min(self.width * self.warp, lanes)
        return Launch(kernel, items, arguments, cost * spec.day_cost, STAGE_WORDS, spec if plain else None)
