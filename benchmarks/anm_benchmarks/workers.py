"""Where episodes are played: in this process, in local workers, or on a Dask cluster."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from anm_benchmarks.episodes import Episode, Trace, play
from anm_benchmarks.study import Job
from anm_gym import Case, InputError
from anm_gym.interface import episode_keys
from anm_gym.interface.common import require_extra
from anm_policies import Policy
from anm_policies.formulation.fleet import users_models

_log = logging.getLogger(__name__)

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_ATTEMPTS = 2
_unpacked = threading.local()


@dataclass(frozen=True, eq=False)
class Task:
    job: Job
    numbers: range
    traced: int | None

    @property
    def arguments(self) -> tuple[range, int, int | None, bool]:
        return self.numbers, self.job.setting.seed, self.traced, self.job.sees_future

    def failed(self, cause: str) -> Outcome:
        keys = episode_keys([self.job.setting.seed], self.numbers, "test").tolist()
        return [Episode(number, key, 0, error=cause) for number, key in zip(self.numbers, keys, strict=True)], {}


Outcome = tuple[list[Episode], Trace]
Outcomes = Generator[tuple[Task, Outcome], None, None]


def in_process(tasks: Sequence[Task]) -> Outcomes:
    for task in tasks:
        yield task, _play(task.job.setting.case, task.job.policy, *task.arguments)


def in_workers(tasks: Sequence[Task], count: int) -> Outcomes:
    """Each worker has an executor to itself, so that a worker's death is known to belong to one task."""
    from loky import ProcessPoolExecutor

    def new_worker() -> Any:
        return ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)

    pickled = _pack(tasks)
    waiting = deque((task, 1) for task in tasks)
    idle = [new_worker() for _ in range(min(count, len(tasks)))]
    running: dict[Future[Outcome], tuple[Task, int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                task, attempt = waiting.popleft()
                worker = idle.pop()
                running[_submit(worker, *pickled[task.job], *task.arguments)] = task, attempt, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, attempt, worker = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(new_worker() if died else worker)
                if not died:
                    yield task, future.result()
                elif attempt < _ATTEMPTS:
                    waiting.appendleft((task, attempt + 1))
                else:
                    yield (
                        task,
                        task.failed(f"Its worker died {_ATTEMPTS} times: a crash, or too little memory."),
                    )
    finally:
        for worker in (*idle, *(worker for _, _, worker in running.values())):
            worker.shutdown(kill_workers=bool(running))


def on_cluster(tasks: Sequence[Task], scheduler: Any) -> Outcomes:
    """`scheduler` is a Dask `Client` or an address. Dask itself moves a dead worker's tasks to the others."""
    require_extra("cluster", "distributed", "A cluster")
    import distributed

    pickled = _pack(tasks)
    try:
        client = (
            distributed.Client(scheduler, set_as_default=False, timeout=15) if isinstance(scheduler, str) else scheduler
        )
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`.") from None
    if not client.nthreads():
        _log.warning("The scheduler has no workers yet. Waiting for one.")
    # Each job goes to the cluster once, as a task's result, so that it survives the loss of a worker.
    remote = {
        job: (token, client.submit(bytes, content, key=f"job-{token}")) for job, (token, content) in pickled.items()
    }
    futures = {client.submit(_play_pickled, *remote[task.job], *task.arguments, pure=False): task for task in tasks}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = futures[future].failed("Its workers kept dying: a crash, or too little memory.")
            yield futures.pop(future), outcome
    finally:
        client.cancel(list(futures))
        if client is not scheduler:
            client.close()


def _play(case: Case, policy: Policy, numbers: range, seed: int, traced: int | None, sees_future: bool) -> Outcome:
    # Several BLAS threads would fight the other workers, and could sum in another order.
    with threadpool_limits(1):
        return play(case, policy, numbers, seed=seed, traced=traced, sees_future=sees_future)


def _pack(tasks: Sequence[Task]) -> dict[Job, tuple[str, bytes]]:
    import cloudpickle

    pickled = {}
    for job in dict.fromkeys(task.job for task in tasks):
        # Nothing refers to a device's model, so one that a script defines has to be sent along.
        models = users_models(job.setting.case)
        try:
            pickled[job] = uuid.uuid4().hex, cloudpickle.dumps((job.setting.case, job.policy, models))
        except Exception as error:
            raise InputError(
                f"Policy {job.label} cannot be sent to workers: {error}. Make such parts in its `prepare` or `reset`, "
                "or use one worker."
            ) from None
    return pickled


def _play_pickled(token: str, content: bytes, *arguments: Any) -> Outcome:
    """Runs in a worker, which keeps its last policy, so that what that has prepared serves the next episode."""
    import cloudpickle

    if getattr(_unpacked, "token", None) != token:
        try:
            _unpacked.content = cloudpickle.loads(content)
            _unpacked.token = token
        except ImportError as error:
            raise InputError(
                f"A worker cannot load the policy: {error}. Install that on each worker, or start them in its folder."
            ) from None
    case, policy, _ = _unpacked.content
    return _play(case, policy, *arguments)


def _submit(worker: Any, *arguments: Any) -> Future[Outcome]:
    try:
        return worker.submit(_play_pickled, *arguments)
    except BrokenExecutor as error:  # It died while it was idle.
        future: Future[Outcome] = Future()
        future.set_exception(error)
        return future


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id.
        threading.Thread(target=watch, daemon=True).start()
