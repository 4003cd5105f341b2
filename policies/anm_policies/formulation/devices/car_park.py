"""Parked electric vehicles."""

from __future__ import annotations

import numpy as np

from anm_gym import CarPark
from anm_policies.formulation.device_model import DeviceModel
from anm_policies.formulation.problem import AFTER_HORIZON


class CarParkModel(DeviceModel):
    device = CarPark

    def build(self) -> None:
        park = self.parameters
        held_mwh = self.now("car_park_mwh")
        plugged_in = (self.period > park.arrival) & (self.period <= park.departure)

        # The next period's powers are bounded by the room at hand, so that their difference can always be delivered.
        room_mw = np.where(self.ahead == 0, (park.e_max_mwh - held_mwh) * park.charge_per_room, np.inf)
        stock_mw = np.where(self.ahead == 0, held_mwh / park.drawn_per_mw, np.inf)
        charge = self.decision("charge_mw", 0, plugged_in * np.clip(room_mw, 0, park.p_max_mw))
        discharge = self.decision("discharge_mw", 0, plugged_in * np.clip(stock_mw, 0, park.p_max_mw))
        self.never_both(charge, discharge)
        self.send("car_park_mw", discharge - charge)
        self.inject(discharge - charge)

        # While the cars are away, the store holds what they will arrive with.
        least_mwh = np.where(plugged_in, 0.0, park.arrival_mwh)
        most_mwh = np.where(plugged_in, park.e_max_mwh, park.arrival_mwh)
        energy = self.decision("energy_mwh", least_mwh, most_mwh)
        before = self.before(energy, held_mwh)
        gained = park.stored_per_mw * charge - park.drawn_per_mw * discharge
        self.require(energy == before + gained, where=plugged_in)
        self.require(charge <= park.charge_per_room * (park.e_max_mwh - before), where=plugged_in)

        # A plan that ends before they leave answers for what even charging at full power could not make up.
        leaves = self.period == park.departure
        stays_on = plugged_in & ~leaves & (self.ahead == self.ahead.max())
        needed_mwh = np.where(leaves, park.departure_mwh, self._needed_at_the_horizon_mwh())
        lacking = self.positive_part("lacking_mwh", (needed_mwh - energy) * (leaves | stays_on))
        self.add_penalty(park.shortfall_eur_per_mwh * leaves * lacking)
        self.add_cost(AFTER_HORIZON, park.shortfall_eur_per_mwh * stays_on * lacking)

    def _needed_at_the_horizon_mwh(self) -> np.ndarray:
        """The least energy from which the cars can still be ready: the fastest charging, run backwards."""
        park = self.parameters
        periods_left = park.departure - self.period[-1]
        share_of_room = park.stored_per_mw * park.charge_per_room
        needed_mwh = park.departure_mwh
        for period in range(periods_left.max()):
            at_full_power = needed_mwh - park.stored_per_mw * park.p_max_mw
            on_the_taper = (needed_mwh - share_of_room * park.e_max_mwh) / (1 - share_of_room)
            needed_mwh = np.where(period < periods_left, np.maximum(at_full_power, on_the_taper), needed_mwh)
        return needed_mwh
