"""Keeps track of which Dask workers take tasks, and on which backend. Workers may come and go at any time.

The functions that are sent are nested, so that they travel whole: a worker may lack the package, and one that has it
must not import it on its event loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import distributed

from gpu_garch.errors import quoted
from gpu_garch.execution.backends import preferred, read_backend
from gpu_garch.execution.dask.worker import refuse_version
from gpu_garch.inference.cost import Work
from gpu_garch.version import __version__

POLL_SECONDS = 0.5


class Worker(NamedTuple):
    device: tuple[str, str]
    """Its machine, and the GPU that it would use there."""
    backend: str = ""
    """The backend that its tasks ask for. It is empty if the worker takes no tasks."""
    name: str = ""
    """The backend's name in a result."""
    budget: int = 0

    @property
    def has_gpu(self) -> bool:
        return self.backend.startswith("cuda")


def _introduction() -> Callable[..., tuple[Any, str, tuple[str, str]]]:
    def introduce(dask_worker: Any = None) -> tuple[Any, str, tuple[str, str]]:
        import os
        import socket

        try:
            version = __import__("gpu_garch").__version__
        except ImportError:
            version = "not installed"
        device = socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
        return getattr(dask_worker, "name", None), version, device

    return introduce


def _set_up() -> Callable[[str, str], tuple[str, int]]:
    def set_up(asked: str, wanted: str) -> tuple[str, int]:
        """Opening a GPU compiles kernels, so this is a task, which runs on one of the worker's threads."""
        import gpu_garch.execution.dask.worker  # noqa: F401
        from gpu_garch.execution.backends import select_backend

        backend = select_backend(asked, earlier=wanted, threads=1)
        return backend.name, backend.budget

    return set_up


class WorkerPool:
    def __init__(self, client: Any, backend: str, work: Work, earlier: str | None) -> None:
        self.client, self.asked = client, backend
        self.workers: dict[str, Worker] = {}
        self.threads: dict[str, int] = client.nthreads()
        self.is_auto = read_backend(backend).kind == "auto"
        self.wanted = preferred(work, max(1, sum(self.threads.values())), earlier) if self.is_auto else backend
        refuse_version("The Dask scheduler", client.run_on_scheduler(_introduction())[1], __version__)

    @property
    def working(self) -> dict[str, Worker]:
        return {address: worker for address, worker in self.workers.items() if worker.backend}

    @property
    def gpus(self) -> set[str]:
        return {address for address, worker in self.workers.items() if worker.has_gpu}

    @property
    def only_gpus(self) -> bool:
        """Whether a worker without a GPU of its own must be given no task."""
        return self.asked.startswith("cuda")

    def refresh(self) -> None:
        """Forget the workers that have gone, and set up those that are new."""
        self.threads, before = self.client.nthreads(), self.workers
        staying = {address: worker for address, worker in before.items() if address in self.threads}
        # Where a GPU's worker has gone, one that shares its device is set up again, and takes it over.
        freed = {worker.device for address, worker in before.items() if worker.has_gpu and address not in staying}
        self.workers = {address: worker for address, worker in staying.items() if worker.device not in freed}
        if new := sorted(self.threads.keys() - self.workers.keys()):
            self._set_up_workers(new)

    def _set_up_workers(self, addresses: list[str]) -> None:
        """Give each new worker a backend.

        Only one opens each GPU, since each process costs it hundreds of megabytes.
        """
        taken, futures = {worker.device for worker in self.workers.values() if worker.has_gpu}, {}
        answers = self.client.run(_introduction(), workers=addresses, on_error="ignore")
        for address, (name, version, device) in sorted(answers.items()):
            refuse_version(f"The worker {quoted(name)}", version, __version__)
            wanted = self.wanted
            if wanted.startswith("cuda") and device in taken:
                wanted = "" if self.only_gpus else "cpu"
            taken.add(device)
            self.workers[address] = Worker(device)
            if wanted:
                futures[address] = self.client.submit(
                    _set_up(), self.asked, wanted, workers=[address], pure=False, priority=1
                )
        for address, future in futures.items():
            if (answer := self._answer(address, future)) is None:
                del self.workers[address]
                continue
            name, budget = answer
            backend = name if self.is_auto else self.asked
            self.workers[address] = self.workers[address]._replace(backend=backend, name=name, budget=budget)

    def _answer(self, address: str, future: Any) -> tuple[str, int] | None:
        """Wait for a worker's set-up.

        It is None if the worker died, since Dask would wait for another with that address.
        """
        while address in self.client.nthreads():
            try:
                return future.result(timeout=POLL_SECONDS)
            except TimeoutError:
                continue
            except distributed.KilledWorker:
                break
        future.cancel()
        return None
