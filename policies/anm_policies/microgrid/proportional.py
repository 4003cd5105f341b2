"""The simple rival for holding a microgrid's exchange."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, FixedGenerator, Load, Predictor, State
from anm_gym.devices.compensator import Compensator
from anm_gym.devices.dispatchable import Dispatchable
from anm_gym.devices.exchange import Exchange
from anm_gym.devices.feeder_unit import FeederUnit
from anm_gym.grid.meters import branch_powers
from anm_policies.base import Policy
from anm_policies.microgrid.site import Site


class Proportional(Policy):
    """The simple rival: all units run at one share of their range, such that the forecast import is the agreed one.

    Each feeder unit holds the flow that it would then see, and every compensator gives its most.
    """

    def prepare(self, case: Case) -> None:
        allowed = Load, FixedGenerator, Compensator, Dispatchable, FeederUnit
        self._site, self._predictor = Site(case, Exchange, allowed, "feeder-flow"), Predictor(case)
        channels = case._layout.channels
        self._forecasts = np.array([self._site.forecast(name) for name, wires in channels.items() for _ in wires]).T

    def act(self, state: State) -> Action:
        site, network = self._site, self.case.grid._network
        units = (*site.units, *site.feeder_units)
        low, high = (
            np.array([[getattr(u, f"p_{side}_mw"), getattr(u, f"q_{side}_mvar")] for u in units]).reshape(-1, 2)
            for side in ("min", "max")
        )
        compensator_mvar, share = np.array([one.q_max_mvar for one in site.compensators]), np.zeros(2)
        given, agreed = self._injections(state, self._forecast(state)[None])[0], self._agreed(state)
        for _ in range(5):
            outputs = low + share * (high - low)
            parts = [*zip(units, *outputs.T, strict=True), *((one, 0, one.q_max_mvar) for one in site.compensators)]
            p, q = site.at_nodes(parts)
            power = given + p + 1j * np.array(q)
            voltage = network.solve(power).voltage
            entering, leaving = branch_powers(network.branches, voltage)
            excess = (entering - leaving).sum() + network.shunt_mva(voltage) - power.sum() - agreed
            share = np.clip(share + [excess.real, excess.imag] / np.maximum((high - low).sum(axis=0), 1e-9), 0, 1)
        ids = [branch.id for branch in self.case.grid.branches]
        flows = np.array([(entering if u.end == "from" else leaving)[ids.index(u.branch)] for u in site.feeder_units])
        unit_mw, unit_mvar = outputs[: len(site.units)].T
        set_points = {"unit_mw": unit_mw, "unit_mvar": unit_mvar, "flow_mw": flows.real, "flow_mvar": flows.imag}
        return Action(unit_on=True, feeder_on=True, compensator_mvar=compensator_mvar, **set_points)

    def _forecast(self, state: State) -> np.ndarray:
        return self._forecasts[(state.period + 1) % len(self._forecasts)]

    def _agreed(self, state: State) -> complex:
        [exchange], columns = self.case._devices_of(Exchange), self.case._layout.channel_slices
        return complex(
            *(self._forecast(state)[columns[name].start] for name in (exchange.mw_process, exchange.mvar_process))
        )

    def _injections(self, state: State, values: np.ndarray) -> np.ndarray:
        """At the nodes, with every unit off, for each row of the processes' values."""
        [batch] = self._predictor._drift(state, values[None])
        return State(batch.layout, batch.read(), 0, 0)._node_power
