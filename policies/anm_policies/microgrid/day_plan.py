"""Solve the day-ahead program, and read the plan out of it."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from anm_gym import Action
from anm_policies.microgrid import day_program
from anm_policies.microgrid.day import Budgets, Day
from anm_policies.networks import network_model
from anm_policies.solvers.conic import branch_and_bound
from anm_policies.solvers.pyomo_cones import ConesApart, Reading

_RUNS_FROM_SHARE = 0.5  # Of its least output, at which a relaxed unit is taken to be running.


@dataclass(frozen=True)
class DayPlan:
    """`set_points` and `import_mw` have a row for each period of `day`. `figures` are the plan's own claims."""

    day: Day
    budgets: Budgets
    set_points: dict[str, np.ndarray]
    import_mw: np.ndarray
    figures: dict[str, float]

    def action(self, period: int) -> Action:
        """For the period that follows this one."""
        return Action(**{name: values[period + 1 - self.day.periods[0]] for name, values in self.set_points.items()})


def plan_day(
    day: Day, budgets: Budgets, network: str, worst_case: bool, gap: float, time_limit_s: float
) -> tuple[DayPlan | None, bool]:
    """The plan, if there is one, and whether the time limit cut any search short.

    `network` is `cone`, `cosine`, or `recosted` for the cosine's schedule with the cone's imports and shedding.
    As published, the outage's budget is spent where it costs least, unless `worst_case`.
    """
    plans, timeouts = [], []
    for islanded in day.windows(budgets.outage, worst_case):
        day = copy.copy(day)
        day.islanded = islanded
        plan, timed_out = _solve(day, budgets, "cone" if network == "cone" else "cosine", gap, time_limit_s)
        timeouts.append(timed_out)
        if plan and network == "recosted":
            plan, timed_out = _solve(day, budgets, "cone", gap, time_limit_s, frozen=plan)
            timeouts.append(timed_out)
        plans += [plan] if plan else []
    return min(plans, key=lambda plan: plan.figures["planned_eur"], default=None), any(timeouts)


def _solve(
    day: Day, budgets: Budgets, name: str, gap: float, time_limit_s: float, frozen: DayPlan | None = None
) -> tuple[DayPlan | None, bool]:
    grid = day.site.case.grid
    network = ConesApart(grid) if name == "cone" else network_model(name)(grid)
    model = day_program.build(day, budgets, network)
    if frozen:
        _freeze(model, frozen)
    reading, stores = Reading(model, model.cost.expr), (model.battery, model.cars)
    binary = reading.columns([*model.on.values(), *(one for store in stores for one in store.charging.values())])
    output = reading.columns(model.p.values())
    charge, discharge = (
        reading.columns(v for s in stores for v in getattr(s, n).values()) for n in ("charge", "discharge")
    )
    least = np.array([unit.p_min_mw for unit in day.site.units])

    def rounding(x: np.ndarray) -> list[np.ndarray]:
        """A unit runs from the first period in which it delivers to the last. Failing that, all run, for their Q."""
        delivers = x[output].reshape(len(day.periods), -1) > np.maximum(_RUNS_FROM_SHARE * least, 1e-4)
        runs = (np.logical_or.accumulate(delivers) | day.unit_on) & np.logical_or.accumulate(delivers[::-1])[::-1]
        guesses = (np.append(on, x[charge] > x[discharge]) for on in (runs, np.ones_like(runs)))
        return [np.clip(guess, reading.program.low[binary], reading.program.high[binary]) for guess in guesses]

    solution, timed_out, bound = branch_and_bound(reading.program, binary, gap, time_limit_s, rounding)
    if solution is None:
        return None, timed_out
    reading.load(solution)
    figures = _figures(model, day) | {"gap": max(1 - bound / (reading.program.cost @ solution or 1), 0.0)}
    if name == "cone":
        figures["invented_losses_mwh"] = day.site.step_hours * sum(
            network.invented_losses_mw(b) or 0 for b in model.grid.values()
        )
    import_mw = np.array([pyo.value(block.import_mw) for block in model.grid.values()])
    return DayPlan(day, budgets, _set_points(model, day), import_mw, figures), timed_out


def _freeze(model: pyo.ConcreteModel, plan: DayPlan) -> None:
    """Commitments and active powers. The source does not say whether Q is frozen too; here it stays free."""
    set_points, units = plan.set_points, plan.day.site.units
    for (t, g), on in model.on.items():
        on.fix(int(set_points["unit_on"][t, g]))
        model.p[t, g].fix(
            np.clip(set_points["unit_mw"][t, g], on.value * units[g].p_min_mw, on.value * units[g].p_max_mw)
        )
    for store, name in ((model.battery, "battery_mw"), (model.cars, "car_park_mw")):
        store.rows.deactivate()
        for index, net_mw in np.ndenumerate(set_points[name]):
            store.charge[index].fix(max(-net_mw, 0))
            store.discharge[index].fix(max(net_mw, 0))
            store.charging[index].fix(int(net_mw < 0))


def _set_points(model: pyo.ConcreteModel, day: Day) -> dict[str, np.ndarray]:
    parts = {"unit_mw": model.p, "unit_mvar": model.q, "battery_mw": model.battery.net, "car_park_mw": model.cars.net}
    set_points = {name: _table(part, day) for name, part in (parts | {"shed_mw": model.shed}).items()}
    solar_mw = _table(model.solar, day)
    uncapped = [one.p_max_mw for one in day.site.solar]
    cap_mw = np.where(solar_mw < day.solar_mw - 1e-4, solar_mw, uncapped)
    return set_points | {"unit_on": _table(model.on, day) > 0.5, "cap_mw": cap_mw}


def _figures(model: pyo.ConcreteModel, day: Day) -> dict[str, float]:
    hours = day.site.step_hours
    return {
        "planned_eur": pyo.value(model.cost),
        "planned_shed_mwh": hours * _table(model.shed, day).sum(),
        "planned_losses_mwh": hours * sum(pyo.value(block.losses_mw) for block in model.grid.values()),
        "overserved_mwh": hours * (_table(model.served_mw, day) - day.demand_mva.real).sum(),
    }


def _table(component: Any, day: Day) -> np.ndarray:
    return np.array([pyo.value(one) for one in component.values()], dtype=float).reshape(len(day.periods), -1)
