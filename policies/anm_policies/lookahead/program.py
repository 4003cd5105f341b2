"""The lookahead program in Pyomo: least expected discounted cost, within the limits in every scenario.

`t` is a period and `k` a scenario. The first period's action is one for all scenarios; after it, each scenario
decides for itself.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from anm_policies.lookahead.decision import REACTIVE_EUR_PER_MVAR, Decision, Problem
from anm_policies.networks.base import NetworkModel
from anm_policies.solvers import pyomo_solvers


def decide(problem: Problem, network: NetworkModel, solver: str) -> Decision:
    model = build(problem, network)
    solved, timed_out = pyomo_solvers.solve(model, solver, problem.gap, problem.time_limit_s)
    if not solved:
        return Decision(None, timed_out=timed_out)
    action = problem.action(
        curtailed_mw=np.array([_values(model.curtailed[0, k, g] for g in model.G) for k in model.K]),
        q_mvar=_values(model.q[0, 0, g] for g in model.G),
        activate=_values(model.started[0, 0, s] for s in model.S),
        battery_mw=_values(model.discharge[0, 0, b] - model.charge[0, 0, b] for b in model.B),
    )
    invented = [network.invented_losses_mw(model.grid[0, k]) for k in model.K]
    worst = max((mw for mw in invented if mw is not None), default=None)
    return Decision(action, pyo.value(model.cost), timed_out, worst, pyo.value(model.losses_eur))


def build(problem: Problem, network: NetworkModel) -> pyo.ConcreteModel:
    model, fleet = pyo.ConcreteModel(), problem.fleet
    model.T, model.K = (pyo.Set(initialize=range(size)) for size in problem.outlook.shape)
    model.G, model.S, model.B = (
        pyo.Set(initialize=range(len(nodes)))
        for nodes in (fleet.generator_node, fleet.service_node, fleet.battery_node)
    )
    _generators(model, problem)
    _shared_cap(model, problem)
    _services(model, problem)
    _batteries(model, problem)
    _shared_first_action(model)
    model.grid = pyo.Block(
        model.T, model.K, rule=lambda block, t, k: network.build(block, *_injections(model, problem, t, k))
    )
    _cost(model, problem)
    return model


def _generators(model: pyo.ConcreteModel, problem: Problem) -> None:
    fleet, potential, index = problem.fleet, problem.outlook.potential_mw, (model.T, model.K, model.G)
    model.curtailed = pyo.Var(*index, bounds=lambda _, t, k, g: (0, potential[t, k, g]))
    model.q_injected = pyo.Var(*index, bounds=lambda _, t, k, g: (0, fleet.q_max_mvar[g]))
    model.q_absorbed = pyo.Var(*index, bounds=lambda _, t, k, g: (0, -fleet.q_min_mvar[g]))
    model.output = pyo.Expression(*index, rule=lambda m, *i: potential[i] - m.curtailed[i])
    model.q = pyo.Expression(*index, rule=lambda m, *i: m.q_injected[i] - m.q_absorbed[i])

    @model.Constraint(*index, range(2))
    def region(m: Any, t: int, k: int, g: int, edge: int) -> Any:
        return m.output[t, k, g] <= fleet.edge_mw[edge, g] + fleet.edge_per_mvar[edge, g] * m.q[t, k, g]


def _shared_cap(model: pyo.ConcreteModel, problem: Problem) -> None:
    """In the first period, output = min(cap, potential). Without the binary, each scenario would pick its own cap."""
    potential = problem.outlook.potential_mw[0]
    highest = potential.max(axis=0)
    model.cap = pyo.Var(model.G, bounds=lambda _, g: (0, highest[g]))
    model.capped = pyo.Var(model.K, model.G, within=pyo.Binary)

    @model.Constraint(model.K, model.G)
    def under_cap(m: Any, k: int, g: int) -> Any:
        return m.output[0, k, g] <= m.cap[g]

    @model.Constraint(model.K, model.G)
    def at_cap_if_capped(m: Any, k: int, g: int) -> Any:
        return m.output[0, k, g] >= m.cap[g] - (highest[g] - potential[k, g]) * (1 - m.capped[k, g])

    @model.Constraint(model.K, model.G)
    def at_potential_if_not(m: Any, k: int, g: int) -> Any:
        return m.curtailed[0, k, g] <= potential[k, g] * m.capped[k, g]


def _services(model: pyo.ConcreteModel, problem: Problem) -> None:
    fleet, index = problem.fleet, (model.T, model.K, model.S)
    model.started = pyo.Var(*index, within=pyo.Binary, bounds=lambda _, t, k, s: (0, int(t >= problem.periods_left[s])))

    @model.Expression(*index)
    def shifted(m: Any, t: int, k: int, s: int) -> Any:
        ages = range(min(t + 1, fleet.duration[s]))
        return pyo.quicksum(fleet.signal_mw[age, s] * m.started[t - age, k, s] for age in ages)

    @model.Constraint(*index)
    def one_at_a_time(m: Any, t: int, k: int, s: int) -> Any:
        if t < min(fleet.duration[s], len(m.T) - 1):
            return pyo.Constraint.Skip  # A later window contains this one.
        return pyo.quicksum(m.started[start, k, s] for start in range(max(0, t - fleet.duration[s]), t + 1)) <= 1


def _batteries(model: pyo.ConcreteModel, problem: Problem) -> None:
    """The first period's powers are bounded by the room at hand, so that their difference can be delivered."""
    fleet, index = problem.fleet, (model.T, model.K, model.B)
    charge_now, discharge_now = fleet.battery_room_mw(problem.energy_mwh)
    model.charge = pyo.Var(*index, bounds=lambda _, t, k, b: (0, fleet.battery_mw[b] if t else charge_now[b]))
    model.discharge = pyo.Var(*index, bounds=lambda _, t, k, b: (0, fleet.battery_mw[b] if t else discharge_now[b]))
    model.energy = pyo.Var(*index, bounds=lambda _, t, k, b: (fleet.e_min_mwh[b], fleet.e_max_mwh[b]))

    @model.Constraint(*index)
    def energy_balance(m: Any, t: int, k: int, b: int) -> Any:
        before = m.energy[t - 1, k, b] if t else problem.energy_mwh[b]
        gained = fleet.stored_per_mw[b] * m.charge[t, k, b] - fleet.drawn_per_mw[b] * m.discharge[t, k, b]
        return m.energy[t, k, b] == before + gained


def _shared_first_action(model: pyo.ConcreteModel) -> None:
    model.shared = pyo.ConstraintList()
    for variable in (model.q_injected, model.q_absorbed, model.started, model.charge, model.discharge):
        for t, k, device in variable:
            if t == 0 and k > 0:
                model.shared.add(variable[0, k, device] == variable[0, 0, device])


def _injections(model: pyo.ConcreteModel, problem: Problem, t: int, k: int) -> tuple[list[Any], list[Any]]:
    fleet, power = problem.fleet, problem.outlook.power[t, k]
    p, q = power.real.tolist(), power.imag.tolist()
    for g, node in enumerate(fleet.generator_node):
        p[node] -= model.curtailed[t, k, g]
        q[node] += model.q[t, k, g]
    for s, node in enumerate(fleet.service_node):
        p[node] += model.shifted[t, k, s]
        q[node] += fleet.service_tan_phi[s] * model.shifted[t, k, s]
    for b, node in enumerate(fleet.battery_node):
        p[node] += model.discharge[t, k, b] - model.charge[t, k, b]
    return p, q


def _cost(model: pyo.ConcreteModel, problem: Problem) -> None:
    fleet, outlook = problem.fleet, problem.outlook
    curtailment = fleet.curtailment_eur_per_mw(outlook.energy_price)
    charging, discharging = fleet.battery_eur_per_mw(outlook.energy_price)

    def devices(t: int, k: int) -> Any:
        return (
            pyo.quicksum(curtailment[t, g] * model.curtailed[t, k, g] for g in model.G)
            + REACTIVE_EUR_PER_MVAR
            * pyo.quicksum(model.q_injected[t, k, g] + model.q_absorbed[t, k, g] for g in model.G)
            + pyo.quicksum(fleet.fee_eur[s] * model.started[t, k, s] for s in model.S)
            + pyo.quicksum(charging[t, b] * model.charge[t, k, b] for b in model.B)
            + pyo.quicksum(discharging[t, b] * model.discharge[t, k, b] for b in model.B)
        )

    weight, losses = outlook.weight, problem.loss_eur_per_mw
    model.losses_eur = pyo.Expression(
        expr=pyo.quicksum(losses[cell] * model.grid[cell].losses_mw for cell in model.grid)
    )
    model.cost = pyo.Objective(
        expr=pyo.quicksum(weight[cell] * devices(*cell) for cell in model.grid) + model.losses_eur
    )


def _values(expressions: Any) -> np.ndarray:
    """A variable that no constraint or cost mentions has no value, and is left at zero."""
    return np.array([pyo.value(expression, exception=False) or 0.0 for expression in expressions], dtype=float)
