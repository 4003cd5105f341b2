"""`evaluate`: compare policies on the same episodes."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Sequence
from typing import Any

from anm_benchmarks import workers as places
from anm_benchmarks.episodes import Episode, Trace
from anm_benchmarks.results import Results
from anm_benchmarks.runs import Run
from anm_benchmarks.store import Entry, Store
from anm_benchmarks.study import Job, Setting, labelled
from anm_gym import Case
from anm_gym.interface.common import PathLike, check_count, progress_bar

_log = logging.getLogger(__name__)

# A batchable policy plays fixed groups of episodes, so that not even its rounding depends on workers or resuming.
_BATCH_EPISODES = 64


def evaluate(
    case: PathLike | Case,
    policies: Any,
    *,
    episodes: int = 50,
    steps: int | None = None,
    seed: int = 0,
    workers: int = 1,
    out: PathLike | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Results:
    """Play the same test episodes with each policy, scored by the AC simulator.

    A policy that raises does not stop the others: `Results.errors` names its episode and step, and its row of
    the summary has no means.

    Args:
        case: A built-in name such as `"case33:flex=high"`, the path of a case file, or a `Case`.
        policies: A list of anything that `anm_policies.make_policy` takes, or a dict that names each.
        episodes: How many episodes.
        steps: Their length; by default the case's `episode_steps`, which is 288 for the test beds.
        seed: Episode `n` is that of `reset(seed=seed, options={"episode": n})` with `split="test"`.
        workers: How many processes to use. The results do not depend on it.
        out: A folder that receives each episode as it ends. The same call again plays only what is missing.
        scheduler: A Dask `Client` or a scheduler's address, to use in place of local workers.
        progress: Whether to show a progress bar on a terminal.
    """
    setting = Setting.of(case, seed, steps)
    jobs = [Job.of(setting, label, source, episodes) for label, source in labelled(policies).items()]
    return run_jobs(jobs, workers=workers, out=out, scheduler=scheduler, progress=progress)


def run_jobs(jobs: Sequence[Job], *, workers: int, out: PathLike | None, scheduler: Any, progress: bool) -> Results:
    check_count("workers", workers, most=1024)
    store = None if out is None else Store(out)
    entries = _entries(jobs)
    if store:
        entries = store.begin(jobs, entries)
    entry_of = dict(zip(jobs, entries, strict=True))
    done: dict[Job, dict[int, Episode]] = {
        job: {one.number: one for one in (store.episodes(entry) if store else ()) if not one.error}
        for job, entry in entry_of.items()
    }
    traces: dict[Job, Trace] = {}
    tasks = [task for job, entry in entry_of.items() for task in _missing(job, entry, done[job])]
    if scheduler is not None:
        outcomes = places.on_cluster(tasks, scheduler)
    else:
        outcomes = places.in_workers(tasks, workers) if workers > 1 else places.in_process(tasks)

    with (
        progress_bar(sum(len(task.numbers) for task in tasks), progress) as advance,
        contextlib.closing(outcomes),
    ):
        for task, (played, trace) in outcomes:
            job = task.job
            traces[job] = trace or traces.get(job, {})
            for episode in played:
                if episode.number not in done[job]:
                    done[job][episode.number] = episode
                    if store:
                        store.write(entry_of[job], episode, trace)
            advance(len(played), f"{job.setting.label} {job.label}")

    if store:
        results = Results._read(store)
        results.export(store.folder / "summary.csv")
    else:
        runs = [Run(entry_of[job], [done[job][number] for number in sorted(done[job])]) for job in jobs]
        results = Results(runs, _InMemory(jobs, traces))
    for message in results._failure_messages():
        _log.warning("%s", message)
    return results


def _entries(jobs: Sequence[Job]) -> list[Entry]:
    traced = {
        setting: setting.hardest_episode(among=min(job.episodes for job in jobs if job.setting is setting))
        for setting in dict.fromkeys(job.setting for job in jobs)
    }
    return [
        Entry(
            case=job.setting.label,
            policy=job.label,
            episodes=job.episodes,
            steps=job.setting.case.episode_steps,
            seed=job.setting.seed,
            causal=not job.sees_future,
            traced=traced[job.setting],
        )
        for job in jobs
    ]


def _missing(job: Job, entry: Entry, done: dict[int, Episode]) -> list[places.Task]:
    size = _BATCH_EPISODES if job.policy.batchable else 1
    groups = (range(first, min(first + size, job.episodes)) for first in range(0, job.episodes, size))
    return [places.Task(job, group, entry.traced) for group in groups if any(number not in done for number in group)]


class _InMemory:
    """The cases and traces of a run that has no folder."""

    def __init__(self, jobs: Sequence[Job], traces: dict[Job, Trace]) -> None:
        self._cases = {job.setting.label: job.setting.case for job in jobs}
        self._traces = {(job.setting.label, job.label): trace for job, trace in traces.items()}

    def case(self, label: str) -> Case:
        return self._cases[label]

    def trace(self, entry: Entry) -> Trace:
        return self._traces.get((entry.case, entry.policy), {})
