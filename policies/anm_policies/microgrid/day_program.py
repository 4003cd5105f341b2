"""The robust day-ahead program of Zografou-Barredo (2021), in Pyomo. `t` counts the periods that are left."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from anm_gym import CarPark
from anm_policies.microgrid.day import Budgets, Day
from anm_policies.networks.base import NetworkModel


def build(day: Day, budgets: Budgets, network: NetworkModel) -> pyo.ConcreteModel:
    model, site = pyo.ConcreteModel(), day.site
    model.T = pyo.Set(initialize=range(len(day.periods)))
    model.G, model.B, model.C, model.R, model.L, model.S = (
        pyo.Set(initialize=range(len(devices)))
        for devices in (site.units, site.batteries, site.car_parks, site.solar, site.loads, site.shedding)
    )
    _units(model, day)
    _batteries(model, day)
    _car_parks(model, day)
    _solar(model, day, budgets.sun)
    _demand(model, day, budgets.load)
    model.grid = pyo.Block(model.T, rule=lambda block, t: network.build(block, *_injections(model, day, t)))
    _imports(model, day)
    _cost(model, day, budgets.price)
    return model


def _units(model: pyo.ConcreteModel, day: Day) -> None:
    units, hours = day.site.units, day.site.step_hours
    model.on = pyo.Var(model.T, model.G, within=pyo.Binary)
    model.p, model.q = pyo.Var(model.T, model.G), pyo.Var(model.T, model.G)
    model.starts, model.stops = (pyo.Var(model.T, model.G, bounds=(0, 1)) for _ in range(2))
    model.unit_rows = rows = pyo.ConstraintList()
    for t, g in model.on:
        unit, on, p, q = units[g], model.on[t, g], model.p[t, g], model.q[t, g]
        was_on, before = (model.on[t - 1, g], model.p[t - 1, g]) if t else (int(day.unit_on[g]), day.unit_mw[g])
        rows.add(on - was_on <= model.starts[t, g])
        rows.add(was_on - on <= model.stops[t, g])
        if (ramp := unit._ramp_mw(hours)) < unit.p_max_mw:
            rows.add((-ramp, p - before, ramp))
        for value, low, high in ((p, unit.p_min_mw, unit.p_max_mw), (q, unit.q_min_mvar, unit.q_max_mvar)):
            rows.add(value >= low * on)
            rows.add(value <= high * on)


def _batteries(model: pyo.ConcreteModel, day: Day) -> None:
    stores = day.site.batteries
    model.battery = block = pyo.Block()
    _storage(block, model.T, [(one.p_max_mw, one.e_min_mwh, one.e_max_mwh) for one in stores])
    for t, b in block.energy:
        gained = (
            block.charge[t, b] * stores[b].charge_efficiency - block.discharge[t, b] / stores[b].discharge_efficiency
        )
        before = block.energy[t - 1, b] if t else day.energy_mwh[b]
        block.rows.add(block.energy[t, b] == before + gained * day.site.step_hours)


def _car_parks(model: pyo.ConcreteModel, day: Day) -> None:
    parks, hours = day.site.car_parks, day.site.step_hours
    model.cars = block = pyo.Block()
    _storage(block, model.T, [(park.p_max_mw, 0, park.e_max_mwh) for park in parks])
    for t, c in block.energy:
        park, (arrival, departure), energy = parks[c], parks[c]._stay(hours), block.energy[t, c]
        if not arrival < day.periods[t] <= departure:
            for variable in (block.charge, block.discharge, block.charging):
                variable[t, c].fix(0)
            energy.fix(park.arrival_soc * park.e_max_mwh)
            continue
        gained = block.charge[t, c] * park.efficiency - block.discharge[t, c] / park.efficiency
        block.rows.add(energy == (block.energy[t - 1, c] if t else day.car_park_mwh[c]) + gained * hours)
        block.rows.add(block.charge[t, c] * (1 - park.taper_soc) <= park.p_max_mw * (1 - energy / park.e_max_mwh))
        if day.periods[t] == departure:
            reachable_mwh = _fullest(park, day.car_park_mwh[c], min(t + 1, departure - arrival), hours)
            block.rows.add(energy == min(park.departure_soc * park.e_max_mwh, reachable_mwh))


def _fullest(park: CarPark, mwh: float, periods: int, hours: float) -> float:
    """Just under what the cars hold after charging as fast as they can."""
    for _ in range(periods):
        mwh += park.efficiency * hours * min(park.p_max_mw, (park.e_max_mwh - mwh) * park._charge_per_room(hours))
    return mwh * (1 - 1e-4)


def _storage(block: pyo.Block, periods: Any, limits: list[tuple[float, float, float]]) -> None:
    """Stores that charge or discharge, never both. `limits` holds each one's power, and its least and most energy."""
    index = periods, range(len(limits))
    block.charge, block.discharge = (pyo.Var(*index, within=pyo.NonNegativeReals) for _ in range(2))
    block.energy = pyo.Var(*index, bounds=lambda _, t, s: limits[s][1:])
    block.charging = pyo.Var(*index, within=pyo.Binary)
    block.net = pyo.Expression(*index, rule=lambda own, t, s: own.discharge[t, s] - own.charge[t, s])
    block.rows = pyo.ConstraintList()
    for t, s in block.charging:
        block.rows.add(block.charge[t, s] <= limits[s][0] * block.charging[t, s])
        block.rows.add(block.discharge[t, s] <= limits[s][0] * (1 - block.charging[t, s]))


def _solar(model: pyo.ConcreteModel, day: Day, budget: float) -> None:
    model.solar = pyo.Var(model.T, model.R, bounds=lambda _, t, r: (0, day.solar_mw[t, r]))
    model.solar_margin = pyo.Block(model.T)
    for t, block in model.solar_margin.items():
        protect(block, budget, [spread * model.solar[t, r] for r, spread in enumerate(day.solar_spread)])


def _demand(model: pyo.ConcreteModel, day: Day, budget: float) -> None:
    """Active demand may be over-served, which on a tree makes the cone tight (Farivar and Low).

    The source lets Q be over-served too. That is a free absorber at every bus, and its plans do not replay.
    """
    model.served_mw = pyo.Var(model.T, model.L, bounds=lambda _, t, j: (day.demand_mva[t, j].real, None))
    model.shed = pyo.Var(model.T, model.S, bounds=lambda _, t, s: (0, day.demand_mva[t, day.shed_load[s]].real))
    model.demand_margin = pyo.Block(model.T)
    for t, block in model.demand_margin.items():
        protect(block, budget, [spread * model.served_mw[t, j] for j, spread in enumerate(day.demand_spread)])


def protect(block: pyo.Block, budget: float, deviations: list[Any]) -> None:
    """Bertsimas and Sim's protection, as published: `margin[j] = budget * z + p[j]`, with one `z` for all rows."""
    if not budget:
        block.margin = [0.0] * len(deviations)
        return
    block.z = pyo.Var(within=pyo.NonNegativeReals)
    block.p = pyo.Var(range(len(deviations)), within=pyo.NonNegativeReals)
    block.covers = pyo.Constraint(range(len(deviations)), rule=lambda own, j: own.z + own.p[j] >= deviations[j])
    block.margin = [budget * block.z + p for p in block.p.values()]


def _injections(model: pyo.ConcreteModel, day: Day, t: int) -> tuple[list[Any], list[Any]]:
    site = day.site
    parts: list[tuple[Any, Any, Any]] = [(unit, model.p[t, g], model.q[t, g]) for g, unit in enumerate(site.units)]
    parts += [(store, model.battery.net[t, b], 0) for b, store in enumerate(site.batteries)]
    parts += [(park, model.cars.net[t, c], 0) for c, park in enumerate(site.car_parks)]
    parts += [(one, model.solar[t, r] - model.solar_margin[t].margin[r], 0) for r, one in enumerate(site.solar)]
    parts += [(site.loads[j], model.shed[t, s], 0) for s, j in enumerate(day.shed_load)]
    for j, load in enumerate(site.loads):
        parts.append((load, -model.served_mw[t, j] - model.demand_margin[t].margin[j], -day.demand_mva[t, j].imag))
    return site.at_nodes(parts)


def _imports(model: pyo.ConcreteModel, day: Day) -> None:
    """Nothing is exported, and an island imports nothing."""
    for t, block in model.grid.items():
        for variable in (*block.slack_p.values(), *block.slack_q.values()):
            variable.bounds = 0, 0 if day.islanded[t] else None


def _cost(model: pyo.ConcreteModel, day: Day, budget: float) -> None:
    site, hours = day.site, day.site.step_hours
    bills = [day.price[t] * hours * block.import_mw for t, block in model.grid.items()]
    model.price_margin = margin = pyo.Block()
    protect(margin, budget, [day.price_spread * bill for bill in bills])
    units = (
        hours * unit._hourly_eur(model.on[t, g], model.p[t, g])
        + unit.start_eur * model.starts[t, g]
        + unit.stop_eur * model.stops[t, g]
        for t in model.T
        for g, unit in enumerate(site.units)
    )
    wear = (
        hours * site.batteries[b].wear_eur_per_mwh * (model.battery.charge[t, b] + model.battery.discharge[t, b])
        for t, b in model.battery.charge
    )
    shedding = (hours * site.shedding[s].eur_per_mwh * model.shed[t, s] for t, s in model.shed)
    protection = budget * margin.z + pyo.quicksum(margin.p.values()) if budget else 0
    model.cost = pyo.Objective(expr=pyo.quicksum([*bills, *units, *wear, *shedding, protection]))
