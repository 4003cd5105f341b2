"""A unit that holds the flow in a feeder."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import PositiveFloat

from anm_gym._compiled.lanes import Table, abs2, clip, complex_of, where
from anm_gym._model import Id
from anm_gym.devices.fuel_unit import FuelUnit, add_fuel_cost
from anm_gym.devices.memory import SWITCH_THRESHOLD, UNSETTLED, inject
from anm_gym.devices.wiring import Wiring

_SETTLED_MVA = 1e-8


class FeederUnit(FuelUnit):
    """A generator under feeder-flow control: it holds the P and Q that pass one `end` of a `branch` upstream of it.

    The branch must be its only way to a slack, and point towards it. The flow counts in that direction, and its
    set-points lie within `flow_limit_mva` each way. The unit absorbs every disturbance behind that point until it
    saturates; the rest passes upstream. Its costs are those of a `Dispatchable`, without starts and stops.
    """

    kind: Literal["feeder-unit"] = "feeder-unit"
    branch: Id
    end: Literal["from", "to"] = "to"
    flow_limit_mva: PositiveFloat

    _action_names = ("feeder_on", "flow_mw", "flow_mvar")
    _state_names = ("feeder_on", "feeder_mw", "feeder_mvar", "feeder_saturated")
    _flag_names = ("feeder_on", "feeder_saturated")

    def wire(self, wiring: Wiring) -> dict[str, float]:
        return {
            **self._wire_unit(wiring, "feeder"),
            "p_sent": wiring.action("flow_mw", -self.flow_limit_mva, self.flow_limit_mva),
            "q_sent": wiring.action("flow_mvar", -self.flow_limit_mva, self.flow_limit_mva),
            "saturated": wiring.state("feeder_saturated"),
            "saturations": wiring.total("saturated_units"),
            "flow": wiring.meter(self.branch, at_from_end=self.end == "from", behind=self.bus),
        }

    @staticmethod
    def step(unit: Any, memory: Table) -> None:
        on = where(memory[unit.on_sent] > SWITCH_THRESHOLD, 1.0, 0.0)
        memory[unit.on] = on
        memory[unit.p] = on * unit.p_min_mw
        memory[unit.q] = 0.0
        inject(memory, unit.bus, memory[unit.p], 0.0)

    @staticmethod
    def respond(unit: Any, memory: Table) -> None:
        on = memory[unit.on]
        p_mw = memory[unit.p]
        q_mvar = memory[unit.q]
        excess_mw = memory[unit.flow] - memory[unit.p_sent]
        excess_mvar = memory[unit.flow + 1] - memory[unit.q_sent]
        p_change = on * clip(p_mw + excess_mw, unit.p_min_mw, unit.p_max_mw) - p_mw
        q_change = on * clip(q_mvar + excess_mvar, unit.q_min_mvar, unit.q_max_mvar) - q_mvar
        # A lane that has settled must not move, or its result would depend on how long its neighbours take.
        moves = where(abs2(complex_of(p_change, q_change)) > _SETTLED_MVA**2, 1.0, 0.0)
        memory[unit.p] = p_mw + moves * p_change
        memory[unit.q] = q_mvar + moves * q_change
        inject(memory, unit.bus, moves * p_change, moves * q_change)
        memory[UNSETTLED] += moves
        memory[unit.saturated] = on * where(abs2(complex_of(excess_mw, excess_mvar)) > 1e-12, 1.0, 0.0)

    @staticmethod
    def settle(unit: Any, memory: Table) -> None:
        memory[unit.saturations] += memory[unit.saturated]
        add_fuel_cost(unit, memory)
