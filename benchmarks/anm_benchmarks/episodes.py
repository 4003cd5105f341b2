"""Play episodes with one policy, and record what happened."""

from __future__ import annotations

import logging
import math
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from anm_gym import Case, InputError
from anm_gym.interface import CaseView, Rollout, episode_keys
from anm_gym.interface.common import listing
from anm_policies import Policy

_log = logging.getLogger(__name__)
_POLICY_STREAM = 1
_OUR_PACKAGES = ("anm_gym.", "anm_policies.", "anm_benchmarks.")


@dataclass
class Episode:
    """One episode's outcome. `totals` are sums over its steps, and those in euros are discounted.

    If the policy raised, `error` says what, `steps` says how many steps had succeeded, and `totals` is empty.
    """

    number: int
    key: int
    steps: int
    totals: dict[str, float] = field(default_factory=dict)
    decision_ms: list[float] = field(default_factory=list)
    fallbacks: int = 0
    timeouts: int = 0
    diagnostics: dict[str, float] = field(default_factory=dict)
    error: str = ""


# One episode in full: each of the state's arrays, each total and the clock, with a row for each step.
Trace = dict[str, np.ndarray]


def play(
    case: Case,
    policy: Policy,
    numbers: Sequence[int],
    *,
    seed: int,
    sees_future: bool = False,
    traced: int | None = None,
) -> tuple[list[Episode], Trace]:
    """Play one episode or, with a batchable policy, several at once. The trace is empty unless `traced` is one."""
    view = CaseView(case)
    names = view.layout.total_names
    steps = case.episode_steps
    keys = episode_keys([seed], numbers, "test")
    rollout = Rollout(case, keys, traced=numbers.index(traced) if traced in numbers else None)
    rows = slice(None) if policy.batchable else 0
    is_discounted = np.array([name in view.layout.in_euros for name in names])
    totals = np.zeros((len(keys), len(names)))
    seconds = np.zeros(steps)
    try:
        rng = np.random.default_rng([_POLICY_STREAM, int(keys[0])])
        Policy.reset(policy, view.for_policies, rng)  # For an override that does not call it.
        policy.reset(view.for_policies, rng)
        for step in range(steps):
            state = rollout.state(rows, show_future=sees_future)
            started = time.perf_counter()
            action = policy.act(state)
            seconds[step] = time.perf_counter() - started
            totals += rollout.step(action, per_row=policy.batchable) * np.where(is_discounted, case.discount**step, 1.0)
        if not_finite := [name for name, sums in zip(names, totals.T, strict=True) if not np.isfinite(sums).all()]:
            raise InputError(f"The totals {listing(not_finite)} are not finite. Check the devices that add to them.")
        fallbacks = int(policy.fallbacks)
        timeouts = int(policy.timeouts)
        diagnostics = {str(name): float(value) for name, value in getattr(policy, "diagnostics", {}).items()}
        diagnostics = {name: value for name, value in diagnostics.items() if math.isfinite(value)}
    except (Exception, SystemExit) as error:  # A policy's `sys.exit` must not end the whole run.
        _log.debug("The policy failed.", exc_info=True)
        message = _describe(error)
        return [Episode(n, int(key), rollout.steps, error=message) for n, key in zip(numbers, keys, strict=True)], {}
    decision_ms = [float(f"{ms:.4g}") for ms in seconds * 1000 / len(keys)]
    named = (dict(zip(names, row, strict=True)) for row in totals.tolist())
    return [
        Episode(number, int(key), steps, sums, decision_ms, fallbacks, timeouts, diagnostics)
        for number, key, sums in zip(numbers, keys, named, strict=True)
    ], rollout.trace()


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frames = list(traceback.walk_tb(error.__traceback__))
    # The last line of the user's own, if our code only passed their mistake on.
    theirs = [one for one in frames if not one[0].f_globals.get("__name__", "").startswith(_OUR_PACKAGES)]
    frame, line = (theirs or frames)[-1]
    return f"{type(error).__name__}: {error} (in {frame.f_code.co_name}, {frame.f_code.co_filename}:{line})"
