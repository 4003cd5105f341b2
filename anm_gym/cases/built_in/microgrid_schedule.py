"""The microgrid of Zografou-Barredo (2021). It shows its profiles only as figures, so ours are substitutes."""

from __future__ import annotations

import numpy as np

from anm_gym._errors import check_choice
from anm_gym.cases.built_in import baran_wu
from anm_gym.cases.built_in.microgrid_parts import PRICES, radial_feeder, uncertain
from anm_gym.cases.case import Case
from anm_gym.devices.base import Device
from anm_gym.devices.battery import Battery
from anm_gym.devices.car_park import CarPark
from anm_gym.devices.dispatchable import Dispatchable
from anm_gym.devices.generator import Generator
from anm_gym.devices.load import Load
from anm_gym.devices.shedding import Shedding
from anm_gym.devices.supply import Supply
from anm_gym.processes.outage import Outage

_SHED_EUR_PER_MWH = 600
# By the hour of the day.
_DEMAND_SHAPE = {
    0: 6.0, 2: 4.2, 4: 3.9, 6: 5.0, 8: 9.6, 12: 10.0, 15: 10.0, 17: 11.0, 18.5: 11.6, 20: 11.0, 22: 9.6, 24: 6.0
}  # fmt: skip
_DEMAND_MEANS_MW = (((0, 6),), 4.33), (((17, 20),), 11.30), (((6, 17), (20, 24)), 9.74)
_PRICE_SHAPE = {
    0: 52.5, 4: 51.5, 6: 53, 8: 62, 11: 60, 12: 54, 14.5: 53.5, 15.5: 75, 17: 85.1, 18: 68, 21: 60, 24: 52.5
}  # fmt: skip


def microgrid_schedule(
    *,
    load_error: float = 0.1,
    price_error: float = 0.1,
    sun_error: float = 0.1,
    outage: str = "uncertain",
    vm_max_pu: float = 1.2,
) -> Case:
    """A day of a microgrid with generators, batteries, a car park and solar, islanded from 17:00 to 20:00.

    From Zografou-Barredo (2021). The errors are uniform within those shares. The `outage` is `"planned"`,
    `"none"`, or `"uncertain"` by up to half an hour at each end.
    """
    check_choice("outage", outage, ("uncertain", "planned", "none"))
    hours = np.arange(144) / 6
    loads = [Load(id=bus, bus=bus, p_mw=mva.real, q_mvar=mva.imag) for bus, mva in baran_wu.LOADS_MVA.items()]
    units = {8: (0.21, 3, 2.1), 13: (0.19, 2, 1.9), 16: (0.19, 2, 1.9), 25: (0.22, 3, 2.2)}
    devices: list[Device] = [
        *loads,
        *(Shedding(id=load.id, load=load.id, eur_per_mwh=_SHED_EUR_PER_MWH) for load in loads),
    ]
    devices += [
        Dispatchable(
            id=bus,
            bus=bus,
            p_min_mw=low,
            p_max_mw=high,
            q_min_mvar=-q,
            q_max_mvar=q,
            eur_per_mwh=54.66,
            start_eur=70.025,
        )
        for bus, (low, high, q) in units.items()
    ]
    devices += [
        Battery(
            id=bus,
            bus=bus,
            p_max_mw=0.5,
            e_max_mwh=1.5,
            initial_soc=soc,
            charge_efficiency=0.9,
            discharge_efficiency=0.9,
        )
        for bus, soc in ((19, 0.666), (26, 0.8))
    ]
    devices += [
        CarPark(
            id=25,
            bus=25,
            p_max_mw=0.5,
            e_max_mwh=2,
            arrival_hour=8.5,
            departure_hour=17.5,
            arrival_soc=0.1,
            departure_soc=0.5,
        ),
        Generator(id=30, bus=30, p_max_mw=0.2, process="sun"),
        Supply(id="utility", unserved_eur_per_mwh=_SHED_EUR_PER_MWH),
    ]
    demand = _demand_mw(hours) / sum(load.p_mw for load in loads)
    sun = np.where(np.abs(hours - 12) < 5, np.pi / 4 * np.cos((hours - 12) * np.pi / 10), 0)  # 1 MWh in the day.
    price = np.interp(hours, list(_PRICE_SHAPE), list(_PRICE_SHAPE.values()))
    overrun = 30 * (outage == "uncertain")
    return Case(
        name="microgrid-schedule",
        description="The demand, price and solar profiles are substitutes. Money is in the source's pounds.",
        step_minutes=10,
        episode_steps=144,
        discount=1,
        prices=PRICES,
        grid=radial_feeder(slack_pu=1.0, vm_max_pu=vm_max_pu, rating_mva=0.4 * baran_wu.VN_KV),
        devices=tuple(devices),
        processes={
            "load": uncertain(demand, "load_error", load_error, independent=True),
            "price": uncertain(price, "price_error", price_error),
            "sun": uncertain(sun, "sun_error", sun_error),
            "outage": Outage(
                start_hour=17, end_hour=17 if outage == "none" else 20, early_minutes=overrun, late_minutes=overrun
            ),
        },
    )


def _demand_mw(hours: np.ndarray) -> np.ndarray:
    """Our shape, scaled to the means that follow from the source's totals."""
    demand = np.interp(hours, list(_DEMAND_SHAPE), list(_DEMAND_SHAPE.values()))
    ends = np.where(hours > 0, hours, 24)
    for spans, mean_mw in _DEMAND_MEANS_MW:
        within = np.any([(ends > start) & (ends <= stop) for start, stop in spans], axis=0)
        demand[within] *= mean_mw / demand[within].mean()
    return demand
