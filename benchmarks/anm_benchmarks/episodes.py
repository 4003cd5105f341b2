"""Play episodes with one policy, and record what happened."""

from __future__ import annotations

import logging
import math
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from anm_gym import Case, InputError, State
from anm_gym._compiled.lanes import LANES
from anm_gym.simulator.action import to_vector
from anm_gym.simulator.chance import episode_keys
from anm_gym.simulator.simulator import Simulator
from anm_gym.simulator.transition import PHYSICAL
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
    keys, steps = episode_keys([seed], numbers, "test"), case.episode_steps
    simulator = Simulator(case, len(keys))
    simulator.reset(keys)
    batch, layout = simulator.batch, case._layout
    rows: Any = slice(None) if policy.batchable else 0
    shape = (len(keys),) if policy.batchable else ()
    discounted = np.array([name.endswith("_eur") for name in layout.total_names])
    totals, seconds = np.zeros_like(batch.totals), np.zeros(steps)
    first_clock, snapshots = simulator.clock, []
    traced_row = numbers.index(traced) if traced in numbers else None
    try:
        rng = np.random.default_rng([_POLICY_STREAM, int(keys[0])])
        Policy.reset(policy, case._for_policies, rng)  # For an override that does not call it.
        policy.reset(case._for_policies, rng)
        for step in range(steps):
            state = simulator.state(rows, show_future=sees_future)
            started = time.perf_counter()
            action = policy.act(state)
            seconds[step] = time.perf_counter() - started
            batch.actions[:] = to_vector(action, layout, shape)
            simulator.step(PHYSICAL)
            totals += batch.totals * np.where(discounted, case.discount**step, 1.0)
            if traced_row is not None:
                snapshots.append(batch.memory[traced_row // LANES, :, traced_row % LANES].copy())
        fallbacks, timeouts = int(policy.fallbacks), int(policy.timeouts)
        diagnostics = {str(name): float(value) for name, value in getattr(policy, "diagnostics", {}).items()}
        diagnostics = {name: value for name, value in diagnostics.items() if math.isfinite(value)}
    except Exception as error:
        _log.debug("The policy failed.", exc_info=True)
        done, message = simulator.steps, _describe(error)
        return [Episode(n, int(key), done, error=message) for n, key in zip(numbers, keys, strict=True)], {}
    trace = {} if traced_row is None else _trace(case, np.array(snapshots), first_clock[traced_row])
    decision_ms = [float(f"{ms:.4g}") for ms in seconds * 1000 / len(keys)]
    named = (dict(zip(layout.total_names, row, strict=True)) for row in totals.tolist())
    return [
        Episode(number, int(key), steps, sums, decision_ms, fallbacks, timeouts, diagnostics)
        for number, key, sums in zip(numbers, keys, named, strict=True)
    ], trace


def _trace(case: Case, memory: np.ndarray, first_clock: int) -> Trace:
    layout = case._layout
    states = State(layout, memory, None, 0)
    trace = {name: getattr(states, name) for name in ("energy_eur_per_mwh", "import_mw", "import_mvar")}
    trace |= {name: getattr(states, name) for name, wires in layout.states.items() if wires}
    trace |= dict(zip(layout.total_names, memory[:, layout.plan.totals].T, strict=True))
    return trace | {"clock": first_clock + 1 + np.arange(len(memory))}


def _describe(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    frames = list(traceback.walk_tb(error.__traceback__))
    # The last line of the user's own, if our code only passed their mistake on.
    theirs = [one for one in frames if not one[0].f_globals.get("__name__", "").startswith(_OUR_PACKAGES)]
    frame, line = (theirs or frames)[-1]
    return f"{type(error).__name__}: {error} (in {frame.f_code.co_name}, {frame.f_code.co_filename}:{line})"
