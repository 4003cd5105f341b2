"""A kind of device from outside the package: a hot-water tank that an electric boiler fills.

python examples/heat_store.py
anm-gym evaluate heat-store.json --plugin examples/heat_store.py -p no-control -p ac-mpc
"""

import math
from typing import Any

from pydantic import Field, PositiveFloat

import anm_gym
from anm_benchmarks import evaluate
from anm_gym.extending import ENERGY_PRICE, Wiring, add_cost, inject, maximum, minimum
from anm_policies import DeviceModel


class HeatStore(anm_gym.Device):
    """Serves `demand_mw` times its `process` from the tank. What the tank lacks, a gas burner supplies."""

    bus: int | str
    p_max_mw: PositiveFloat
    e_max_mwh: PositiveFloat
    demand_mw: PositiveFloat
    process: str = "load"
    cooling_per_h: float = Field(default=0.01, ge=0, le=0.2)
    gas_eur_per_mwh: PositiveFloat = 90.0

    def wire(self, wiring: Wiring) -> dict[str, float]:
        """Ask for slots of the simulator's memory, and work out the numbers that `step` and the model need."""
        return {
            "bus": wiring.bus(self.bus),
            "level": wiring.process(self.process),
            "sent": wiring.action("boiler_mw", 0, self.p_max_mw),
            "heat": wiring.state("heat_mwh", observed_in=(0, self.e_max_mwh)),
            "cost": wiring.cost("heating_eur"),
            "e_max_mwh": self.e_max_mwh,
            "demand_mwh": self.demand_mw * wiring.step_hours,
            "kept_share": math.exp(-self.cooling_per_h * wiring.step_hours),
            "gas_eur_per_mwh": self.gas_eur_per_mwh,
            "hours": wiring.step_hours,
        }

    @staticmethod
    def step(tank: Any, memory: Any) -> None:
        """One period in the simulator."""
        left_mwh = tank.kept_share * memory[tank.heat] - tank.demand_mwh * memory[tank.level]
        boiled_mwh = minimum(memory[tank.sent] * tank.hours, tank.e_max_mwh - left_mwh)
        gas_mwh = maximum(-(left_mwh + boiled_mwh), 0.0)
        memory[tank.heat] = left_mwh + boiled_mwh + gas_mwh
        inject(memory, tank.bus, -boiled_mwh / tank.hours, 0.0)
        add_cost(memory, tank.cost, boiled_mwh * memory[ENERGY_PRICE] + gas_mwh * tank.gas_eur_per_mwh)


class HeatStoreModel(DeviceModel):
    """The same equations for the optimisers, over all periods and scenarios at once."""

    device = HeatStore

    def build(self) -> None:
        tank = self.parameters
        boiler_mw = self.decision("boiler_mw", 0, tank.p_max_mw)
        self.send("boiler_mw", boiler_mw)
        self.inject(-boiler_mw)

        gas_mwh = self.variable("gas_mwh", low=0)
        heat_mwh = self.variable("heat_mwh", 0, tank.e_max_mwh)
        before_mwh = self.before(heat_mwh, self.now("heat_mwh"))
        left_mwh = tank.kept_share * before_mwh - tank.demand_mwh * self.process(tank.process)
        self.require(heat_mwh == left_mwh + boiler_mw * tank.hours + gas_mwh)
        self.add_cost("heating_eur", boiler_mw * tank.hours * self.energy_price + gas_mwh * tank.gas_eur_per_mwh)


if __name__ == "__main__":
    case = anm_gym.load_case("case5")
    tank = HeatStore(id="district", bus=2, p_max_mw=3, e_max_mwh=12, demand_mw=1.5)
    case = case.replace(name="heat-store", devices=[*case.devices, tank], episode_steps=96)
    case.save("heat-store.json")
    print(evaluate(case, ["no-control", "milp", "ac-mpc"], episodes=2))
