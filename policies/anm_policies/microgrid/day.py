"""What is known when the rest of a day is planned, and how much protection the plan buys."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anm_gym import Battery, Case, Generator, InputError, Load, State
from anm_gym.devices.car_park import CarPark
from anm_gym.devices.dispatchable import Dispatchable
from anm_gym.devices.shedding import Shedding
from anm_gym.devices.supply import Supply
from anm_gym.processes.outage import Outage
from anm_policies.microgrid.site import Site


@dataclass(frozen=True)
class Budgets:
    """`price` and `outage` count periods; `load` and `sun` run from 0 to 1."""

    price: float = 0.0
    load: float = 0.0
    sun: float = 0.0
    outage: int = 0


def scheduling_site(case: Case) -> Site:
    allowed = Load, Shedding, Dispatchable, Battery, CarPark, Generator
    site = Site(case, Supply, allowed, "microgrid-schedule")
    if any(unit.eur_per_mw2_h for unit in site.units):
        raise InputError("This policy takes linear fuel costs. Set each unit's eur_per_mw2_h to 0.")
    if any(case.processes[one.process].unit for one in site.solar):
        raise InputError("This policy plans on shares of capacity. Give each generator a process without a unit.")
    if not isinstance(case.processes[case._devices_of(Supply)[0].outage_process], Outage):
        raise InputError("This policy needs the supply's outage_process to be an Outage.")
    return site


class Day:
    """From the period after `state` up to and with the next midnight. Arrays have a row for each of those."""

    def __init__(self, site: Site, state: State) -> None:
        case, [supply] = site.case, site.case._devices_of(Supply)
        self.site, self.periods = site, np.arange(state.period + 1, case.periods_per_day + 1)
        self.unit_on, self.unit_mw = state.unit_on, state.unit_mw
        self.energy_mwh, self.car_park_mwh = state.battery_mwh, state.car_park_mwh

        def ahead(process: str) -> np.ndarray:
            return site.forecast(process)[self.periods % case.periods_per_day]

        def table(columns: list[np.ndarray]) -> np.ndarray:
            return np.array(columns).reshape(len(columns), len(self.periods)).T

        self.demand_mva = table(
            [
                one.p_mw * ahead(one.process) + 1j * one.q_mvar * ahead(one.q_process or one.process)
                for one in site.loads
            ]
        )
        self.solar_mw = table([one.p_max_mw * np.clip(ahead(one.process), 0, 1) for one in site.solar])
        self.demand_spread, self.solar_spread = (
            [site.spread(one.process) for one in kind] for kind in (site.loads, site.solar)
        )
        self.price, self.price_spread = ahead(supply.price_process), site.spread(supply.price_process)
        self.shed_load = [[load.id for load in site.loads].index(one.load) for one in site.shedding]
        self.unserved_eur_per_mwh = supply.unserved_eur_per_mwh

        outage = case.processes[supply.outage_process]
        assert isinstance(outage, Outage)
        self._first, self._last, self._early, self._late = outage._window(case.step_minutes)
        latest = self._last + self._late
        if state.islanded[0]:  # It has begun, and if it can, it is taken to last one more period.
            self._first, self._early, self._last = state.period, 0, max(self._last, min(state.period + 1, latest))
            self._late = latest - self._last
        elif state.period > self._last:
            self._late = 0
        self.islanded = self.window(0, 0)

    def window(self, early: int, late: int) -> np.ndarray:
        return (self.periods >= self._first - early) & (self.periods <= self._last + late)

    def windows(self, budget: int, worst_case: bool) -> list[np.ndarray]:
        """The outages to plan for: each split of the budget between the two ends, or one that covers them all."""
        if worst_case:
            return [self.window(min(budget, self._early), min(budget, self._late))]
        budget = min(budget, self._early + self._late)
        return [
            self.window(early, budget - early)
            for early in range(max(budget - self._late, 0), min(budget, self._early) + 1)
        ]
