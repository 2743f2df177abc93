"""Run one function over many tasks: here, in local processes, or on a Dask cluster.

A task carries its own seed, so its result never depends on where it ran.
"""

import concurrent.futures
import functools
import hashlib
import itertools
import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.quiet import quiet
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.kernels.cores import cores, cores_limited

K = TypeVar("K")
V = TypeVar("V")
Task: TypeAlias = tuple[K, tuple[object, ...]]  # a key, and the function's arguments

WORTH_PROCESSES = 10.0  # seconds of work that repay starting them
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "Its worker process died each time that it ran, perhaps for lack of memory."


class DaskClient(Protocol):
    """What is used of a `dask.distributed.Client`. Dask is optional, so its types are not named."""

    @property
    def loop(self) -> object: ...
    @property
    def status(self) -> str: ...
    def nthreads(self) -> Any: ...  # a dict, or a coroutine if the client is asynchronous
    def submit(self, func: Callable[[], object], /, *, pure: bool) -> Hashable: ...
    def cancel(self, futures: list[Hashable], /) -> object: ...


class Outcome(NamedTuple, Generic[K, V]):
    """What a task returned or, in words, why it failed."""

    key: K
    value: V | None = None
    error: str | None = None


def task_seed(seed: int, key: object) -> int:
    """A seed that depends only on the run's seed and the task's name."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{key}".encode()).digest()[:6])


def check_place(workers: int | None, client: DaskClient | None) -> None:
    if workers is not None:
        whole_number(workers, "workers", 1)
        if client is not None:
            raise ValueError("Give workers for local processes or a Dask client, not both.")
    if client is not None and not hasattr(client, "nthreads"):
        raise TypeError(f"client should be a dask.distributed.Client, not {client!r}.")


def run_tasks(
    function: Callable[..., V],
    tasks: Iterable[Task[K]],
    count: int,
    *,
    workers: int | None = None,
    client: DaskClient | None = None,
    progress: bool = False,
) -> Iterator[Outcome[K, V]]:
    """The outcomes of `count` tasks, as they finish. Only a few tasks are held at a time.

    With neither `workers` nor `client`, a process is started for each core if the work is long.
    Those share the cores out. A worker that was asked for uses one.
    """
    check_place(workers, client)
    attempt = functools.partial(_attempt, function, most=None if client is None else 1)
    if client is None:
        outcomes = _locally(attempt, iter(tasks), count, workers)
    else:
        outcomes = _on_cluster(attempt, iter(tasks), client)
    with progress_bar(count, "Fitting", progress) as show:
        for done, outcome in enumerate(outcomes, 1):
            show(done)
            yield outcome


def _attempt(function: Callable[..., V], task: Task[K], most: int | None) -> Outcome[K, V]:
    key, arguments = task
    try:
        # A task returns its doubts, in place of warning of them.
        with quiet(), cores_limited(most):
            return Outcome(key, function(*arguments))
    except Exception as error:
        return Outcome(key, error=in_words(error))


def in_words(error: Exception) -> str:
    plain = isinstance(error, ValueError | TypeError)
    return str(error) if plain else f"{type(error).__name__}: {error}"


def _locally(
    attempt: Callable[..., Outcome[K, V]], tasks: Iterator[Task[K]], count: int, workers: int | None
) -> Iterator[Outcome[K, V]]:
    # The first task runs here, so that the workers find its kernels compiled.
    size = workers or cores()
    for done, task in enumerate(tasks, 1):
        began = time.perf_counter()
        outcome = attempt(task)
        left = (time.perf_counter() - began) * (count - done)
        yield outcome
        worthwhile = workers or (done > 1 and left > WORTH_PROCESSES)
        if worthwhile and outcome.error is None and (used := min(size, count - done)) > 1:
            each = functools.partial(attempt, most=1 if workers else size // used)
            yield from _in_processes(each, tasks, used)
            return


def _in_processes(
    attempt: Callable[..., Outcome[K, V]], tasks: Iterator[Task[K]], size: int
) -> Iterator[Outcome[K, V]]:
    """A dead worker takes its pool down. The tasks then under way are retried one at a time."""
    while suspects := (yield from _until_broken(attempt, tasks, size, 2 * size)):
        alone = iter(suspects)
        while guilty := (yield from _until_broken(attempt, alone, 1, 1)):
            yield Outcome(guilty[0][0], error=_DIED)


def _until_broken(
    attempt: Callable[..., Outcome[K, V]], tasks: Iterator[Task[K]], size: int, window: int
) -> Generator[Outcome[K, V], None, list[Task[K]]]:
    """Yield outcomes, and return the tasks that were under way if the pool broke."""
    import loky  # unlike multiprocessing, it needs no `if __name__` in the user's script

    pool = loky.ProcessPoolExecutor(size, env=_ONE_THREAD)
    running: dict[concurrent.futures.Future[Outcome[K, V]], Task[K]] = {}
    try:
        while True:
            for task in itertools.islice(tasks, window - len(running)):
                try:
                    running[pool.submit(attempt, task)] = task
                except loky.BrokenProcessPool:
                    return [*running.values(), task]
            if not running:
                return []
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                yield future.result()
                del running[future]
    except loky.BrokenProcessPool:
        return list(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))


def _on_cluster(
    attempt: Callable[..., Outcome[K, V]], tasks: Iterator[Task[K]], client: DaskClient
) -> Iterator[Outcome[K, V]]:
    """Dask itself reruns the tasks of a worker that dies."""
    import distributed

    keys: dict[Hashable, K] = {}
    finished = distributed.as_completed(loop=client.loop)

    def fill() -> None:
        window = 3 * max(2, sum(client.nthreads().values()))  # the cluster may have grown
        for task in itertools.islice(tasks, max(0, window - len(keys))):
            # Wrapped, so that Dask does not look inside the arguments for tasks of its own.
            future = client.submit(functools.partial(attempt, task), pure=False)
            keys[future] = task[0]
            finished.add(future)

    try:
        fill()
        for future in finished:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(keys[future], error=_DIED)
            del keys[future]
            fill()
            yield outcome
    finally:
        if keys and client.status == "running":
            client.cancel(list(keys))
