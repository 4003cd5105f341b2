"""What every way of solving the lookahead program takes and returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anm_gym import Action
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook

# Reactive power is free, so a lossless model would pick any. This cost, far below all others, picks the least.
REACTIVE_EUR_PER_MVAR = 1e-3
_BINDS_FROM_MW = 1e-5


@dataclass(frozen=True)
class Problem:
    """One decision: the scenarios, the state that the devices start from, and how hard to try."""

    fleet: Fleet
    outlook: Outlook
    periods_left: np.ndarray
    energy_mwh: np.ndarray
    loss_weight: float = 1.0
    gap: float = 0.01
    time_limit_s: float = 60.0

    @property
    def loss_eur_per_mw(self) -> np.ndarray:
        """What a megawatt of losses in each cell adds to the objective."""
        outlook = self.outlook
        return outlook.weight * outlook.energy_price[:, None] * self.fleet.step_hours * self.loss_weight

    def action(
        self, curtailed_mw: np.ndarray, q_mvar: np.ndarray, activate: np.ndarray, battery_mw: np.ndarray
    ) -> Action:
        """The first period's action. As published, a cap that binds in no scenario is not sent."""
        output = self.outlook.potential_mw[0] - curtailed_mw
        binds = (curtailed_mw > _BINDS_FROM_MW).any(axis=0)
        cap = np.where(binds, output.max(axis=0), self.fleet.p_max_mw)
        return Action(cap_mw=cap, q_mvar=q_mvar, activate=activate > 0.5, battery_mw=battery_mw)


@dataclass(frozen=True)
class Decision:
    """A solver's answer. `action` is `None` if it found no solution, for whatever reason."""

    action: Action | None
    objective: float = np.nan
    timed_out: bool = False
    invented_losses_mw: float | None = None
    losses_eur: float = 0.0  # The part of the objective that is losses, with their weight.
