"""A results folder. Every file in it is written whole or not at all, so a run can stop anywhere and go on.

results.json               the settings, and the fingerprint of each case and policy
cases/NAME.json            each case, as `load_case` reads it
episodes/NAME/N.json       one finished episode
episodes/NAME/trace.npz    one episode step by step, for the report
summary.csv                the table, once a run has ended
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
import platform
import re
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

import anm_gym
from anm_benchmarks.episodes import Episode, Trace
from anm_benchmarks.study import Job
from anm_gym import Case, InputError, load_case
from anm_gym.interface import CaseView
from anm_gym.interface.common import Model, PathLike, about, read_arrays, read_document, write_arrays, write_document

FORMAT_VERSION = 1
_MANIFEST = "results.json"
_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "clarabel", "pyomo", "pyscipopt")
_EPISODE_FILE = TypeAdapter(tuple[dict[str, Any], Episode])
_NEEDED_TOTALS = {"cost_eur", "penalty_eur", "insecure", "curtailed_mwh", "losses_mwh", "activations"}


class Entry(Model):
    """What a folder knows of one policy on one case."""

    case: str
    policy: str
    episodes: int
    steps: int
    seed: int
    causal: bool
    traced: int
    case_fingerprint: str = ""
    policy_fingerprint: str = ""


class Manifest(Model):
    version: str
    entries: tuple[Entry, ...]


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    def entries(self) -> tuple[Entry, ...]:
        return self._manifest().entries

    def begin(self, jobs: Sequence[Job], entries: Sequence[Entry]) -> list[Entry]:
        """Claim the folder for a run, which may add policies, cases and episodes to what it holds, and no more."""
        wanted = {
            (entry.case, entry.policy): entry.replace(
                case_fingerprint=CaseView(job.setting.case).fingerprint, policy_fingerprint=job.fingerprint
            )
            for job, entry in zip(jobs, entries, strict=True)
        }
        if (self.folder / _MANIFEST).exists():
            traced = self._check_extends(wanted, dict(zip(wanted, jobs, strict=True)))
            wanted = {key: entry.replace(traced=traced.get(entry.case, entry.traced)) for key, entry in wanted.items()}
        elif self.folder.suffix.lower() in (".csv", ".md", ".tex", ".html"):
            raise InputError(f"Results go in a folder, not in {self.folder}. `anm-gym report` makes that file from it.")
        elif self.folder.is_file() or any(
            (self.folder / name).exists() for name in ("cases", "episodes", "summary.csv")
        ):
            raise InputError(f"{self.folder} holds other files that results would replace. Choose a new folder.")
        manifest = Manifest(version=anm_gym.__version__, entries=tuple(wanted.values()))
        write_document(self.folder / _MANIFEST, "results", FORMAT_VERSION, manifest.model_dump())
        for job in jobs:
            if not (path := self._case_path(job.setting.label)).exists():
                job.setting.case.save(path)
        return list(manifest.entries)

    def write(self, entry: Entry, episode: Episode, trace: Trace) -> None:
        # The trace goes first: an episode that is there is never played again.
        if trace and episode.number == entry.traced:
            arrays = {name: values.astype("f4") if values.dtype == float else values for name, values in trace.items()}
            write_arrays(self._episode_folder(entry) / "trace.npz", FORMAT_VERSION, arrays)
        origin = entry.model_dump(exclude={"episodes", "traced"}) | {"versions": _versions()}
        document = {"origin": origin, "episode": dataclasses.asdict(episode)}
        write_document(self._episode_folder(entry) / f"{episode.number}.json", "episode", FORMAT_VERSION, document)

    def episodes(self, entry: Entry) -> Iterator[Episode]:
        paths = [path for path in self._episode_folder(entry).glob("*.json") if path.stem.isdecimal()]
        for path in sorted(paths, key=lambda path: int(path.stem)):
            origin, episode = _read_episode(path)
            names = ("seed", "steps", "case_fingerprint", "policy_fingerprint")
            if all(origin.get(name) == getattr(entry, name) for name in names) and episode.number == int(path.stem):
                yield episode
            elif not episode.error:
                raise InputError(f"{path} comes from another run than {self.folder / _MANIFEST}. Move it away.")

    def trace(self, entry: Entry) -> Trace:
        path = self._episode_folder(entry) / "trace.npz"
        return read_arrays(path, FORMAT_VERSION) if path.exists() else {}

    def case(self, label: str) -> Case:
        return load_case(self._case_path(label))

    def _manifest(self) -> Manifest:
        if not (self.folder / _MANIFEST).is_file():
            raise InputError(f"{self.folder} holds no results. Give the folder that `evaluate` wrote with --out.")
        document = read_document(self.folder / _MANIFEST, "results", FORMAT_VERSION)
        with about(self.folder / _MANIFEST):
            return Manifest(**document)

    def _check_extends(self, wanted: dict[tuple[str, str], Entry], jobs: dict[tuple[str, str], Job]) -> dict[str, int]:
        """Returns the episode that is traced for each stored case."""
        stored = self._manifest()
        conflicts = [f"they are from anm-gym {stored.version}"] if stored.version != anm_gym.__version__ else []
        for old in stored.entries:
            new = wanted.get((old.case, old.policy))
            name = f"{old.policy} on {old.case}"
            if new is None:
                conflicts.append(f"they include {name}, which this run does not")
            elif (old.seed, old.steps) != (new.seed, new.steps) or old.episodes > new.episodes:
                conflicts.append(f"{name} has seed {old.seed} and {old.episodes} episodes of {old.steps} steps")
            elif old.case_fingerprint != new.case_fingerprint:
                conflicts.append(f"case {old.case} has changed")
            elif not conflicts and not self._is_same_policy(old, jobs[old.case, old.policy]):
                conflicts.append(f"policy {old.policy} has changed, or draws chance from elsewhere than its rng")
        if conflicts:
            raise InputError(
                f"{self.folder} holds results of other settings: {conflicts[0]}. "
                "Repeat those settings to continue them, or choose a new folder."
            )
        return {entry.case: entry.traced for entry in stored.entries}

    def _is_same_policy(self, old: Entry, job: Job) -> bool:
        """A policy that has only failed so far may be mended."""
        finished = [episode for episode in self.episodes(old) if not episode.error]
        if not finished:
            return True
        dearest = max(finished, key=lambda episode: episode.totals["cost_eur"] + episode.totals["penalty_eur"])
        return old.policy_fingerprint == job.fingerprint and job.repeats(dearest)

    def _case_path(self, label: str) -> Path:
        return self.folder / "cases" / f"{_file_name(label)}.json"

    def _episode_folder(self, entry: Entry) -> Path:
        return self.folder / "episodes" / _file_name(entry.case, entry.policy)


def _read_episode(path: Path) -> tuple[dict[str, Any], Episode]:
    remedy = "Delete it, and run the evaluation again to replace it."
    try:
        document = read_document(path, "episode", FORMAT_VERSION)
        origin, episode = _EPISODE_FILE.validate_python((document.get("origin"), document.get("episode")))
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    except ValidationError:
        raise InputError(f"{path} is damaged. {remedy}") from None
    is_whole = episode.steps == len(episode.decision_ms) > 0 and episode.totals.keys() >= _NEEDED_TOTALS
    is_finite = all(map(math.isfinite, (*episode.totals.values(), *episode.decision_ms)))
    if not ((is_whole and is_finite) or episode.error):
        raise InputError(f"{path} lacks some of its figures. {remedy}")
    return origin, episode


def _file_name(*labels: str) -> str:
    """Readable, safe on every file system, and different for different labels."""
    readable = re.sub(r"[^a-z0-9]+", "-", " ".join(labels).lower()).strip("-")[:80]
    return f"{readable}-{hashlib.sha256(chr(0).join(labels).encode()).hexdigest()[:8]}".lstrip("-")


@functools.cache
def _versions() -> dict[str, str]:
    own = {"anm-gym": anm_gym.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
