"""The microgrid of Bullich-Massagué et al. (c. 2019), which holds its exchange with the utility."""

from __future__ import annotations

from typing import Any

import numpy as np

from anm_gym._errors import check_choice, check_number
from anm_gym.cases.built_in import baran_wu
from anm_gym.cases.built_in.microgrid_parts import PRICES, radial_feeder, uncertain
from anm_gym.cases.case import Case
from anm_gym.devices.base import Device
from anm_gym.devices.compensator import Compensator
from anm_gym.devices.dispatchable import Dispatchable
from anm_gym.devices.exchange import Exchange
from anm_gym.devices.feeder_unit import FeederUnit
from anm_gym.devices.fixed_generator import FixedGenerator
from anm_gym.devices.load import Load
from anm_gym.processes.schedule import Schedule

# For each bus: the least and most P, the most Q, and the cost of an hour's running, of a MWh, and of a MW squared.
_FEEDER_UNITS = {
    2: (0.45, 1.5, 0.75, 14.53, 83, 100),
    6: (0.27, 0.8, 0.4, 14.53, 103, 100),
    26: (0.23, 0.7, 0.35, 14.53, 103, 100),
}
_POWER_UNITS = {
    11: (0.07, 0.2, 0.1, 5.08, 35, 200),
    17: (0.08, 0.25, 0.125, 5.08, 35, 200),
    21: (0.13, 0.4, 0.2, 0.851, 69, 200),
    25: (0.07, 0.2, 0.1, 0.851, 69, 200),
    29: (0.1, 0.3, 0.15, 3.405, 13, 200),
}
_SOLAR_MW = {8: 0.08, 12: 0.03, 14: 0.09, 24: 0.2, 30: 0.15, 32: 0.15}
_HEAVIER_BUSES = (*range(6, 19), *range(26, 34))
# The agreed import, and the slack's voltage.
_STUDIES = {
    "base": (0.75 + 0.5j, 1.0),
    "convergence": (1.35 + 0.9j, 1.0),
    "voltage": (2.5 + 1.5j, 0.98),
    "day": (1.6 + 1.1j, 1.0),
}


def feeder_flow(
    *, study: str = "convergence", load_error: float = 0.1, sun_error: float = 0.15, sun_forecast: float = 0.7
) -> Case:
    """A microgrid that must hold its exchange with the utility, with units under unit-power and feeder-flow control.

    From Bullich-Massagué et al. (c. 2019). In the `study` `"base"`, `"convergence"` or `"voltage"`, each of the 24
    hours is a new draw of the published period. In `"day"`, forecasts and agreed import follow a day of ours. The
    errors are normal with those deviations, and `sun_forecast` is a share of the solar rating.
    """
    check_choice("study", study, _STUDIES)
    agreed, slack_pu = _STUDIES[study]
    hours = np.arange(24)
    demand = np.ones(1)
    daylight = np.ones(1)
    if study == "day":
        demand = 0.85 - 0.15 * np.cos((hours - 4) * np.pi / 12)
        daylight = np.maximum(np.sin((hours - 6) * np.pi / 12), 0)
    powers = {bus: mva * (1.5 if bus in _HEAVIER_BUSES else 1) for bus, mva in baran_wu.LOADS_MVA.items()}
    devices: list[Device] = [Load(id=bus, bus=bus, p_mw=mva.real, q_mvar=mva.imag) for bus, mva in powers.items()]
    devices += [FixedGenerator(id=bus, bus=bus, p_max_mw=mw, process="sun") for bus, mw in _SOLAR_MW.items()]
    devices += [Compensator(id=bus, bus=bus, q_min_mvar=-mw / 2, q_max_mvar=mw / 2) for bus, mw in _SOLAR_MW.items()]
    devices += [Dispatchable(**_unit(bus, *figures)) for bus, figures in _POWER_UNITS.items()]
    # The first unit measures at the slack, where the fine is, so that it can meet the agreed import exactly.
    devices += [
        FeederUnit(
            **_unit(bus, *_FEEDER_UNITS[bus]),
            branch=f"{feeder}-{bus}",
            end="from" if feeder == 1 else "to",
            flow_limit_mva=limit,
        )
        for feeder, bus, limit in ((1, 2, 4), (5, 6, 3), (6, 26, 2))
    ]
    devices.append(Exchange(id="utility", import_eur_per_mwh=103, fine_eur_per_mwh=2400))
    sun = check_number("sun_forecast", sun_forecast, high=1) * daylight
    errors: dict[str, Any] = {"law": "normal", "independent": True}
    return Case(
        name="feeder-flow",
        description="The solar forecast is a substitute, and so are the profiles of the study 'day'.",
        step_minutes=60,
        episode_steps=24,
        discount=1,
        prices=PRICES,
        grid=radial_feeder(slack_pu, vm_max_pu=1.1, rating_mva=3**0.5 * baran_wu.VN_KV),
        devices=tuple(devices),
        processes={
            "load": uncertain(demand, "load_error", load_error, **errors),
            "sun": uncertain(sun, "sun_error", sun_error, high=1, **errors),
            "import_mw": Schedule(values=(agreed.real * demand).tolist()),
            "import_mvar": Schedule(values=(agreed.imag * demand).tolist()),
        },
    )


def _unit(
    bus: int, low: float, high: float, q_mvar: float, running: float, linear: float, squared: float
) -> dict[str, Any]:
    ranges = {"p_min_mw": low, "p_max_mw": high, "q_min_mvar": -q_mvar, "q_max_mvar": q_mvar}
    return {
        "id": bus,
        "bus": bus,
        **ranges,
        "running_eur_per_h": running,
        "eur_per_mwh": linear,
        "eur_per_mw2_h": squared,
    }
