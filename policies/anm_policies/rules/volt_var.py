"""Local droop control, as smart inverters do it."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, State
from anm_gym.interface import CaseView
from anm_gym.interface.common import check_number
from anm_policies.base import Policy


class VoltVar(Policy):
    """Each generator sets its Q and its cap from the voltage at its own bus, and sees nothing else.

    Voltage is measured from the middle of the bus's band, with its limits at -1 and 1. Reactive power opposes
    it from `deadband` on, and is at its most at `knee`. From there the cap falls, to zero at `cutoff`. A
    set-point moves only `damping` of the way to its curve in a period, because the voltage is a period old.
    """

    batchable = True

    def __init__(
        self, *, deadband: float = 0.85, knee: float = 0.97, cutoff: float = 1.1, damping: float = 0.3
    ) -> None:
        self._deadband = check_number("deadband", deadband)
        self._knee = check_number("knee", knee, low=deadband + 0.01)
        self._cutoff = check_number("cutoff", cutoff, low=knee + 0.01)
        self._damping = check_number("damping", damping, low=0.01, high=1)

    def prepare(self, case: Case) -> None:
        voltages = {wire.owner: (index, wire) for index, wire in enumerate(CaseView(case).layout.states["vm_pu"])}
        found = [voltages[generator.bus] for generator in case.generators]
        self._bus = np.array([index for index, _ in found], dtype=int)
        # A voltage's observed range is twice its band.
        self._middle_pu = np.array([(wire.low + wire.high) / 2 for _, wire in found])
        self._half_band_pu = np.array([(wire.high - wire.low) / 4 for _, wire in found])
        self._p_max_mw = np.array([generator.p_max_mw for generator in case.generators])
        self._q_min_mvar, self._q_max_mvar = np.array([g.q_range_mvar for g in case.generators]).reshape(-1, 2).T

    def act(self, state: State) -> Action:
        level = (state.vm_pu[..., self._bus] - self._middle_pu) / self._half_band_pu
        effort = np.interp(np.abs(level), (self._deadband, self._knee), (0, 1))
        q_mvar = effort * np.where(level > 0, self._q_min_mvar, self._q_max_mvar)
        cap_mw = self._p_max_mw * np.interp(level, (self._knee, self._cutoff), (1, 0))
        return Action(
            cap_mw=state.cap_mw + self._damping * (cap_mw - state.cap_mw),
            q_mvar=state.q_mvar + self._damping * (q_mvar - state.q_mvar),
        )
