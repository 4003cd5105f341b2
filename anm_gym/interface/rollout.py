"""`Rollout`: episodes of one's own, played in physical units."""

from __future__ import annotations

import numpy as np

from anm_gym._compiled.lanes import LANES
from anm_gym.cases.case import Case
from anm_gym.simulator.action import Action, to_vector
from anm_gym.simulator.simulator import Simulator
from anm_gym.simulator.state import State
from anm_gym.simulator.transition import PHYSICAL

_SCALARS = ("energy_eur_per_mwh", "import_mw", "import_mvar")


class Rollout:
    """The episodes with these keys, side by side. The one in row `traced` is recorded step by step."""

    def __init__(self, case: Case, keys: np.ndarray, traced: int | None = None) -> None:
        self._simulator = Simulator(case, len(keys))
        self._simulator.reset(keys)
        self._first_clock = self._simulator.clock
        self._traced = traced
        self._snapshots: list[np.ndarray] = []

    @property
    def steps(self) -> int:
        return self._simulator.steps

    def state(self, rows: int | slice = slice(None), show_future: bool = False) -> State:
        return self._simulator.state(rows, show_future)

    def step(self, action: Action, per_row: bool = False) -> np.ndarray:
        """The period's totals, `(rows, the layout's total_names)`. They last until the next step."""
        batch = self._simulator.batch
        batch.actions[:] = to_vector(action, batch.layout, (batch.rows,) if per_row else ())
        self._simulator.step(PHYSICAL)
        if self._traced is not None:
            block, lane = divmod(self._traced, LANES)
            self._snapshots.append(batch.memory[block, :, lane].copy())
        return batch.totals

    def trace(self) -> dict[str, np.ndarray]:
        """Each of the state's arrays, each total and the clock, with a row for each step. Empty if none is traced."""
        if self._traced is None:
            return {}
        layout = self._simulator.batch.layout
        memory = np.array(self._snapshots)
        states = State(layout, memory, None, 0)
        names = [*_SCALARS, *(name for name, wires in layout.states.items() if wires)]
        trace = {name: getattr(states, name) for name in names}
        trace |= dict(zip(layout.total_names, memory[:, layout.plan.totals].T, strict=True))
        return trace | {"clock": self._first_clock[self._traced] + 1 + np.arange(len(memory))}
