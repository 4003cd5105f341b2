"""The simple rival for a microgrid's day."""

from __future__ import annotations

import numpy as np

from anm_gym import Action, Case, State
from anm_policies.base import Policy
from anm_policies.microgrid.day import Day, scheduling_site

_LOSS_SHARE = 0.04
_IMPORT_SHARE = 0.6  # Of the first branch's rating, beyond which units run even if importing is cheaper.


class MeritOrder(Policy):
    """Meets the forecast from the cheapest sources, and knows nothing of the grid but the limit on imports.

    All units run, and those of one price take one share of their range. Batteries fill up before the outage and
    empty evenly over it, cars charge evenly, and what an island still lacks is shed from all loads alike.
    """

    def prepare(self, case: Case) -> None:
        self._site = site = scheduling_site(case)
        self._low, self._high, self._q_max, self._price = (
            np.array([getattr(unit, name) for unit in site.units])
            for name in ("p_min_mw", "p_max_mw", "q_max_mvar", "eur_per_mwh")
        )
        slacks = {slack.bus for slack in case.grid.slacks}
        feeding = (one for one in case.grid.branches if slacks & {one.from_bus, one.to_bus})
        self._most_import_mw = _IMPORT_SHARE * sum(one.rating_mva or np.inf for one in feeding)

    def act(self, state: State) -> Action:
        day = Day(self._site, state)
        islanded, demand = day.islanded[0], day.demand_mva[0].sum() * (1 + _LOSS_SHARE)
        battery_mw, car_park_mw = self._batteries(day, state), self._cars(day, state)
        needed_mw = demand.real - day.solar_mw[0].sum() - battery_mw.sum() - car_park_mw.sum()
        beats_import_mw = np.where(self._price < day.price[0], self._high, self._low).sum()
        own_mw = needed_mw if islanded else np.clip(beats_import_mw, needed_mw - self._most_import_mw, needed_mw)
        unit_mw, sheddable_mw = self._dispatch(own_mw), day.demand_mva[0, day.shed_load].real
        return Action(
            unit_on=True,
            unit_mw=unit_mw,
            unit_mvar=self._q_max * demand.imag / max(self._q_max.sum(), 1e-9),
            battery_mw=battery_mw,
            car_park_mw=car_park_mw,
            shed_mw=islanded * (needed_mw - unit_mw.sum()) * sheddable_mw / max(sheddable_mw.sum(), 1e-9),
        )

    def _dispatch(self, total_mw: float) -> np.ndarray:
        span = self._high - self._low
        cheaper, alike = (test(self._price, self._price[:, None]) @ span for test in (np.less, np.equal))
        return self._low + span * np.clip((total_mw - self._low.sum() - cheaper) / np.maximum(alike, 1e-9), 0, 1)

    def _batteries(self, day: Day, state: State) -> np.ndarray:
        stores, hours_islanded = self._site.batteries, day.islanded.sum() * self._site.step_hours
        most_mw = np.array([one.p_max_mw for one in stores])
        if not day.islanded[0]:
            room_mwh = np.array([one.e_max_mwh for one in stores]) - state.battery_mwh
            return -np.minimum(room_mwh / self._site.step_hours, most_mw) * (hours_islanded > 0)
        usable = [
            (mwh - one.e_min_mwh) * one.discharge_efficiency for one, mwh in zip(stores, state.battery_mwh, strict=True)
        ]
        return np.minimum(np.array(usable) / hours_islanded, most_mw)

    def _cars(self, day: Day, state: State) -> np.ndarray:
        powers, hours = [], self._site.step_hours
        for park, mwh, present in zip(self._site.car_parks, state.car_park_mwh, state.cars_present, strict=True):
            staying = day.periods <= park._stay(hours)[1]
            usable = staying & ~day.islanded if (staying & ~day.islanded).any() else staying
            lacking_mwh = max(park.departure_soc * park.e_max_mwh - mwh, 0) / park.efficiency
            powers.append(-min(lacking_mwh / (usable.sum() * hours), park.p_max_mw) if present and usable[0] else 0.0)
        return np.array(powers)
