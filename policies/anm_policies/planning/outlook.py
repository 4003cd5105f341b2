"""What the coming periods may bring, as powers at the nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from anm_gym import Case, Predictor, State
from anm_gym.devices.memory import NODE_POWERS
from anm_policies.planning.fleet import Fleet


@dataclass(frozen=True)
class Outlook:
    """Weighted scenarios of the coming periods. The first axis is the period, and the second the scenario.

    `power` is the complex injection at each node without control: every generator delivers its `potential_mw`,
    running services finish their signal, and batteries rest. One period of one scenario is a *cell*.
    """

    power: np.ndarray
    potential_mw: np.ndarray
    probability: np.ndarray
    energy_price: np.ndarray
    discount: np.ndarray

    @classmethod
    def of(cls, case: Case, fleet: Fleet, predictor: Predictor, state: State, future: np.ndarray) -> Self:
        """One equally likely scenario for each sample of a future."""
        steps, samples, _ = future.shape
        nodes, generators, slots = case.grid._network.nodes, len(fleet.p_max_mw), case._layout.state_slots
        wanted = np.concatenate([NODE_POWERS + np.arange(2 * nodes), slots["potential_mw"], slots["output_mw"]])
        seen = np.stack([batch.read(wanted) for batch in predictor._drift(state, future)])
        power, potential = seen[..., : 2 * nodes].view(complex), seen[..., 2 * nodes : 2 * nodes + generators]
        # An edge of the P-Q region can hold a generator below its potential even at Q = 0.
        if (withheld := potential - seen[..., 2 * nodes + generators :]).any():
            power[..., fleet.ports] += withheld @ fleet.generator_at_port
        periods = (state.period + 1 + np.arange(steps)) % case.periods_per_day
        probability = np.full(samples, 1 / samples)
        return cls(power, potential, probability, case._energy_price[periods], case.discount ** np.arange(steps))

    @property
    def shape(self) -> tuple[int, int]:
        """Periods and scenarios."""
        return len(self.discount), len(self.probability)

    @property
    def weight(self) -> np.ndarray:
        """What one euro in each cell adds to the expected discounted cost."""
        return self.discount[:, None] * self.probability

    def merged(self, membership: np.ndarray) -> Self:
        """The mean of each group of scenarios. `membership` is boolean, `(groups, scenarios)`."""
        mass = membership * self.probability
        share = mass / mass.sum(axis=1, keepdims=True)
        power = (share @ self.power.view(float)).view(complex)
        return replace(self, power=power, potential_mw=share @ self.potential_mw, probability=mass.sum(axis=1))
