"""A battery."""

from __future__ import annotations

from typing import Any

import numpy as np

from anm_gym import Battery
from anm_policies.formulation.device_model import DeviceModel
from anm_policies.formulation.group import Group
from anm_policies.formulation.outlook import Outlook


class BatteryModel(DeviceModel):
    device = Battery

    def build(self) -> None:
        battery = self.parameters
        held_mwh = self.now("battery_mwh")

        # The next period's powers are bounded by the room at hand, so that their difference can always be delivered.
        room_mw = np.where(self.ahead == 0, (battery.e_max_mwh - held_mwh) / battery.stored_per_mw, np.inf)
        stock_mw = np.where(self.ahead == 0, (held_mwh - battery.e_min_mwh) / battery.drawn_per_mw, np.inf)
        charge = self.decision("charge_mw", 0, np.clip(room_mw, 0, battery.p_max_mw))
        discharge = self.decision("discharge_mw", 0, np.clip(stock_mw, 0, battery.p_max_mw))
        self.never_both(charge, discharge)
        self.send("battery_mw", discharge - charge)
        self.inject(discharge - charge)

        energy = self.decision("energy_mwh", battery.e_min_mwh, battery.e_max_mwh)
        gained = battery.stored_per_mw * charge - battery.drawn_per_mw * discharge
        self.require(energy == self.before(energy, held_mwh) + gained)

        self.add_cost("storage_eur", _cost(battery, charge, discharge, self.energy_price))

    @classmethod
    def _rests(cls, group: Group, outlook: Outlook, eur_per_mva: np.ndarray | None = None) -> bool:
        price = outlook.energy_price
        if eur_per_mva is None:
            return bool((price >= 0).all())
        losses_eur = eur_per_mva[0, group.ports].real
        charging_pays = _cost(group.parameters, 1.0, 0.0, price[0]) < losses_eur
        discharging_pays = _cost(group.parameters, 0.0, 1.0, price[0]) < -losses_eur
        return not (charging_pays | discharging_pays).any()


def _cost(battery: Any, charge_mw: Any, discharge_mw: Any, energy_price: np.ndarray) -> Any:
    """What conversion loses, at the energy price, and wear."""
    lost_mwh = (battery.step_hours - battery.stored_per_mw) * charge_mw
    lost_mwh += (battery.drawn_per_mw - battery.step_hours) * discharge_mw
    return lost_mwh * energy_price + (charge_mw + discharge_mw) * battery.step_hours * battery.wear_eur_per_mwh
