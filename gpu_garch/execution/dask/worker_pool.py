"""Keeps track of which Dask workers take tasks, and on which backend. Workers may come and go at any time.

The functions that are sent are nested, so that they travel whole: a worker may lack the package, and one that has it
must not import it on its event loop.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import distributed

from gpu_garch.errors import quoted
from gpu_garch.execution.backends import preferred, read_backend
from gpu_garch.execution.dask.worker import refuse_version
from gpu_garch.inference.cost import Work
from gpu_garch.version import __version__

POLL_SECONDS = 0.5


class Worker(NamedTuple):
    gpus: Sequence[str] = ()
    """The UUIDs of the GPUs that it sees, if the job wants any."""
    backend: str = ""
    """The backend that its tasks ask for. It is empty if the worker takes no tasks."""
    name: str = ""
    """The backend's name in a result."""
    budget: int = 0

    @property
    def gpu(self) -> str | None:
        """The UUID of the GPU that it has opened."""
        return self.gpus[read_backend(self.backend).number or 0] if self.backend.startswith("cuda") else None


def _introduction() -> Callable[..., tuple[Any, str]]:
    def introduce(dask_worker: Any = None) -> tuple[Any, str]:
        try:
            version = __import__("gpu_garch").__version__
        except ImportError:
            version = "not installed"
        return getattr(dask_worker, "name", None), version

    return introduce


def _survey() -> Callable[[], list[str]]:
    def survey() -> list[str]:
        """Starting the driver can take seconds, so this is a task, which runs on one of the worker's threads."""
        from gpu_garch.execution.backends import gpus_here

        return gpus_here()

    return survey


def _set_up() -> Callable[[str, str], tuple[str, int]]:
    def set_up(asked: str, wanted: str) -> tuple[str, int]:
        """Opening a GPU compiles kernels, so this is a task too."""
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
        return {address for address, worker in self.workers.items() if worker.gpu}

    @property
    def only_gpus(self) -> bool:
        """Whether a worker without a GPU of its own must be given no task."""
        return self.asked.startswith("cuda")

    def refresh(self) -> None:
        """Forget the workers that have gone, and set up those that are new."""
        self.threads, before = self.client.nthreads(), self.workers
        staying = {address: worker for address, worker in before.items() if address in self.threads}
        # Where a GPU's worker has gone, one that sees its device and has none is set up again, and takes it over.
        freed = {worker.gpu for address, worker in before.items() if address not in staying}
        self.workers = {address: kept for address, kept in staying.items() if kept.gpu or freed.isdisjoint(kept.gpus)}
        if new := sorted(self.threads.keys() - self.workers.keys()):
            self._set_up_workers(new)

    def _set_up_workers(self, addresses: list[str]) -> None:
        """Give each new worker a backend.

        Only one opens each GPU, since each process costs it hundreds of megabytes. A GPU is known by its UUID, as
        its number and its machine's name differ from one batch job or container to the next.
        """
        answers = self.client.run(_introduction(), workers=addresses, on_error="ignore")
        for name, version in answers.values():
            refuse_version(f"The worker {quoted(name)}", version, __version__)
        seen: dict[str, Any] = dict.fromkeys(sorted(answers), ())
        if self.wanted.startswith("cuda"):
            seen = self._ask(_survey(), dict.fromkeys(seen, ()))
        taken, wanted = {worker.gpu for worker in self.workers.values()}, {}
        for address, gpus in sorted(seen.items(), key=lambda entry: len(entry[1])):  # those with least choice first
            if backend := self._backend_for(gpus, taken):
                wanted[address] = backend
            else:
                self.workers[address] = Worker(gpus)
        requests = {address: ("auto" if self.is_auto else backend, backend) for address, backend in wanted.items()}
        for address, (name, budget) in self._ask(_set_up(), requests).items():
            backend = name if self.is_auto and name == "cpu" else wanted[address]
            self.workers[address] = Worker(seen[address], backend, name, budget)

    def _backend_for(self, gpus: Sequence[str], taken: set[str | None]) -> str:
        """The backend for a worker that sees these GPUs. It takes the first that no other has, and marks it `taken`."""
        choice = read_backend(self.wanted)
        numbers = [number for number in range(len(gpus)) if choice.number in (None, number)]
        if not numbers:  # setting it up then falls back to the CPU, or says what is missing
            return self.wanted
        for number in numbers:
            if gpus[number] not in taken:
                taken.add(gpus[number])
                return choice.on_device(number)
        return "" if self.only_gpus else "cpu"

    def _ask(self, function: Callable[..., Any], arguments: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
        """Run a task on each of some workers, and return the answers of those that lived to give one."""
        futures = {
            address: self.client.submit(function, *of_worker, workers=[address], pure=False, priority=1)
            for address, of_worker in arguments.items()
        }
        answers = {address: self._answer(address, future) for address, future in futures.items()}
        return {address: answer for address, answer in answers.items() if answer is not None}

    def _answer(self, address: str, future: Any) -> Any:
        """Wait for a worker's answer.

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
