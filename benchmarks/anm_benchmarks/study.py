"""What is to be evaluated: policies on cases, over numbered episodes."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from anm_benchmarks.episodes import Episode, play
from anm_gym import Case, InputError, load_case
from anm_gym.interface import MAX_STEPS, CaseView
from anm_gym.interface.common import check_count, digest
from anm_policies import Policy, make_policy

MAX_EPISODES = 1_000_000
_TRACE_CANDIDATES = 64


@dataclass(frozen=True, eq=False)
class Setting:
    """A case under the name that results give it, and the seed of its episodes."""

    label: str
    case: Case
    seed: int

    @classmethod
    def of(cls, source: Any, seed: int, steps: int | None, label: str | None = None) -> Setting:
        case = load_case(source)
        if steps is not None and check_count("steps", steps, most=MAX_STEPS) != case.episode_steps:
            case = case.replace(episode_steps=steps)
        label = label or (case.name if isinstance(source, Case) else os.fspath(source))
        return cls(label, case, check_count("seed", seed, least=0))

    def hardest_episode(self, among: int) -> int:
        """Of the first episodes, the one that costs most without control. It is the one worth looking at."""
        numbers = range(min(among, _TRACE_CANDIDATES))
        played, _ = play(self.case, make_policy("no-control"), numbers, seed=self.seed)
        return max(played, key=lambda one: one.totals["cost_eur"] + one.totals["penalty_eur"]).number


@dataclass(frozen=True, eq=False)
class Job:
    """One policy on one setting."""

    setting: Setting
    label: str
    policy: Policy
    episodes: int
    sees_future: bool  # Fixed here, so that results mark every policy that is shown the future.

    @classmethod
    def of(cls, setting: Setting, label: str, source: Any, episodes: int) -> Job:
        """Raises `InputError` now for whatever would stop every episode: a missing solver, an agent's mismatch."""
        policy = make_policy(source)
        try:
            policy._adopt(CaseView(setting.case).for_policies)
        except InputError as error:
            raise InputError(f"{label} on {setting.label}: {error}") from None
        except Exception:  # The policy's own fault, which its episodes will report.
            pass
        return cls(
            setting, label, policy, check_count("episodes", episodes, most=MAX_EPISODES), bool(policy.needs_future)
        )

    @cached_property
    def fingerprint(self) -> str:
        """A built-in policy is told by its options, and any other by its code and the arguments that it keeps."""
        return digest(self.policy._identity or _description(self.policy))

    def repeats(self, stored: Episode) -> bool:
        """Whether the policy plays a stored episode as it did then. No fingerprint sees all that a policy rests on."""
        if self.policy._identity or stored.timeouts:
            return True
        [again], _ = play(
            self.setting.case, self.policy, [stored.number], seed=self.setting.seed, sees_future=self.sees_future
        )
        return not again.error and np.allclose(
            [*again.totals.values()], [*stored.totals.values()], rtol=1e-5, atol=1e-6
        )


def _description(actor: Any) -> Any:
    for name in ("_policy", "_wrapped"):  # Our own wrappers.
        if type(actor).__module__.startswith("anm_policies.") and hasattr(actor, name):
            return [type(actor).__name__, _description(getattr(actor, name))]
    if isinstance(actor, functools.partial):
        return [_description(actor.func), _plain([*actor.args, *actor.keywords.values()])]
    code = actor if inspect.isroutine(actor) else type(actor)
    text = getattr(code, "__qualname__", "")
    kept = []
    with contextlib.suppress(OSError, TypeError):
        text = inspect.getsource(code)
    with contextlib.suppress(ValueError, TypeError):
        if inspect.isfunction(actor):
            kept = list(inspect.getclosurevars(actor).nonlocals.values())
        else:
            kept = [
                getattr(actor, name, getattr(actor, f"_{name}", None)) for name in inspect.signature(code).parameters
            ]
    return [text, _plain(kept)]


def _plain(values: list[Any]) -> list[Any]:
    return [np.asarray(value).tolist() for value in values if isinstance(value, bool | int | float | str | np.number)]


def labelled(policies: Any) -> dict[str, Any]:
    """Policies by the names that results give them: a text as written, an object by its name or class."""
    if isinstance(policies, Mapping):
        named = {str(label): source for label, source in policies.items()}
    else:
        named = {}
        is_several = isinstance(policies, Iterable) and not isinstance(policies, str)
        for source in policies if is_several else [policies]:
            label = name = _name(source)
            if label in named and isinstance(source, str):
                raise InputError(f"The policy {label!r} is given twice. Give each once.")
            while label in named:
                label = f"{name} #{sum(other.startswith(name) for other in named) + 1}"
            named[label] = source
    if not named:
        raise InputError('Give at least one policy, such as "no-control".')
    return named


def _name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    names = (getattr(source, attribute, None) for attribute in ("name", "_label", "__name__"))
    return next((name for name in names if isinstance(name, str)), type(source).__name__)
