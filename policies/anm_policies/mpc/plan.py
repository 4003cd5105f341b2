"""Schedule the services and batteries over a horizon long enough to see every rebound.

It is a linear program around the true AC flow of each cell. Services and batteries follow one schedule in all
scenarios, while generators adapt to each. Then only each period's own distribution matters, not how periods
hang together, and a few strata of each period stand for many samples.
"""

from __future__ import annotations

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from anm_gym import State
from anm_policies.mpc.sensitivity import AcGrid, Sensitivity
from anm_policies.planning.controls import Controls, limit_rows
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook
from anm_policies.solvers.matrix import NO_BOUND, add_columns, add_rows, load_into_highs, values_at

_STRATA = (0, 0.3, 0.6, 0.85, 1)
# Sampling noise and the linearisation both flatter the best-looking start, so a service must beat its fee clearly.
_FEE_FACTOR = 1.3
_ROUNDS = 6
_NEGLIGIBLE_EUR = 0.05


def stratified(samples: Outlook) -> Outlook:
    """In each period, pool the samples by their total injection."""
    size = samples.shape[1]
    order = samples.power.real.sum(axis=2).argsort(axis=1)
    periods = np.arange(len(order))[:, None]
    ranked = replace(samples, power=samples.power[periods, order], potential_mw=samples.potential_mw[periods, order])
    edges = np.unique((size * np.array(_STRATA)).round())
    return ranked.merged((np.arange(size) >= edges[:-1, None]) & (np.arange(size) < edges[1:, None]))


def plan(
    grid: AcGrid, fleet: Fleet, sensitivity: Sensitivity, outlook: Outlook, state: State
) -> tuple[np.ndarray, np.ndarray]:
    """Which services to start now, and the batteries' powers for the next period."""
    periods, scenarios = outlook.shape
    flows = grid.network.solve(outlook.power.reshape(periods * scenarios, -1))
    penalties = np.where(flows.failed[:, None], -np.inf, grid.penalties(flows))
    voltage = np.where(flows.failed[:, None], grid.network.no_load_voltage, flows.voltage)
    loss_price = (outlook.weight * outlook.energy_price[:, None]).reshape(-1, 1) * fleet.step_hours
    loss_slopes = loss_price * _as_complex(sensitivity.loss_slopes(voltage))
    if penalties.max(initial=0) <= 0 and not _pays_in_losses(fleet, loss_slopes.reshape(periods, scenarios, -1), state):
        return np.zeros(len(fleet.fee_eur), dtype=bool), np.zeros(len(fleet.battery_mw))

    controls = Controls(fleet, outlook, shared=periods)
    start = np.arange(periods)[:, None, None]
    activate = controls.add_services(state.periods_left, allowed=(start == 0) | (start + fleet.duration <= periods))
    controls.program.cost *= _FEE_FACTOR
    charge, discharge = controls.add_batteries(state.battery_mwh)
    program = controls.program
    program.cost += (loss_slopes.conj().ravel() @ controls.injections()).real
    _add_generators(controls, loss_slopes.reshape(periods, scenarios, -1))

    solution = _solve(controls, grid, sensitivity, voltage, penalties)
    first_discharge, first_charge, first_start = (values_at(solution, c[0, 0]) for c in (discharge, charge, activate))
    return first_start > 0.5, first_discharge - first_charge


def _pays_in_losses(fleet: Fleet, loss_slopes: np.ndarray, state: State) -> bool:
    """Whether some idle service would save more in losses than its fee."""
    slopes = loss_slopes.sum(axis=1)[: len(fleet.signal_mw), fleet.service_port]
    cost = (fleet.signal_mw[: len(slopes)] * (slopes.real + fleet.service_tan_phi * slopes.imag)).sum(axis=0)
    return bool((state.can_activate & (cost + fleet.fee_eur < 0)).any())


def _add_generators(controls: Controls, loss_slopes: np.ndarray) -> None:
    """The reactive power that costs no output, and curtailment, whose first part frees more of it to absorb."""
    fleet, potential, port = controls.fleet, controls.outlook.potential_mw, controls.fleet.generator_port
    low, high = fleet.free_q_mvar(potential)
    controls.inject(port, controls.program.columns(low < high, low, high), 1j)
    mw_per_mvar = fleet.edge_per_mvar[1]
    along_edge_mw = np.minimum((low - fleet.q_min_mvar) * mw_per_mvar, potential)
    along_edge, beyond = (controls.add_curtailment(most) for most in (along_edge_mw, potential - along_edge_mw))
    controls.inject(port, along_edge, -1j / np.where(mw_per_mvar > 0, mw_per_mvar, np.inf))
    for curtailed in (along_edge, beyond):
        controls.program.charge(curtailed, -loss_slopes.real[..., port])


def _solve(
    controls: Controls, grid: AcGrid, sensitivity: Sensitivity, voltage: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Add each cell's worst row, at its price, until the solution violates no new one."""
    injections, weight = controls.injections(), controls.outlook.weight.ravel()
    highs, size = load_into_highs(controls.program), len(controls.program.cost)
    highs.setOptionValue("presolve", "off")
    # Rows are scaled to a megawatt at their most effective port.
    eur_per_mw = sensitivity.eur_per_mw
    cells = np.arange(len(voltage))
    phasors = grid.phasors(voltage, cells[:, None], np.arange(len(eur_per_mw)))
    predicted, has_row = penalties, np.zeros(penalties.shape, dtype=bool)
    for attempt in range(_ROUNDS):
        worst = np.where(has_row, -np.inf, predicted).argmax(axis=1)
        violated = (predicted[cells, worst] > _NEGLIGIBLE_EUR) & ~has_row[cells, worst]
        if attempt and not violated.any():
            break
        new_cells, rows = cells[violated], worst[violated]
        has_row[new_cells, rows] = True
        slopes = sensitivity.slopes(rows, phasors[new_cells, rows]) / eur_per_mw[rows, None]
        count, earlier = len(rows), highs.getNumCol() - size
        add_columns(highs, weight[new_cells] * eur_per_mw[rows], np.zeros(count), np.full(count, NO_BOUND))
        excess = -sparse.eye_array(count, earlier + count, k=earlier, format="csr")
        matrix = sparse.hstack([limit_rows(injections, new_cells, _as_complex(slopes)), excess], format="csr")
        add_rows(highs, matrix, -NO_BOUND, -penalties[new_cells, rows] / eur_per_mw[rows])
        highs.run()
        if highs.getModelStatus() not in (
            highspy.HighsModelStatus.kOptimal,
            highspy.HighsModelStatus.kModelEmpty,
        ):
            raise ArithmeticError(f"The plan's linear program ended as {highs.getModelStatus()}.")
        solution = np.array(highs.getSolution().col_value[:size])
        predicted = penalties + sensitivity.change(phasors, (injections @ solution).reshape(len(cells), -1))
    return solution


def _as_complex(slopes: np.ndarray) -> np.ndarray:
    """Derivatives by P and then by Q, as `d/dP + j d/dQ`."""
    by_p, by_q = np.split(slopes, 2, axis=-1)
    return by_p + 1j * by_q
