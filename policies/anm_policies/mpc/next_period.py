"""The next period's expected penalty, as a convex function of the set-points near a guess."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from anm_gym.grid.network import Flows
from anm_policies.mpc import hinge_qp
from anm_policies.mpc.sensitivity import AcGrid, Sensitivity
from anm_policies.planning.fleet import Fleet
from anm_policies.planning.outlook import Outlook

_MOST_ROWS = 96
_EXTREMES = 32
_MARGIN_MW = 1e-4  # So that a set-point right on a limit falls on its safe side.
_HARD_EUR_PER_MW = 1e5
_STEADY_EUR_PER_MW2 = 1e-5


@dataclass(frozen=True)
class Hinges:
    """The sum of `max(0, slopes @ step + offsets)`, where `step` leads away from the guess."""

    slopes: np.ndarray
    offsets: np.ndarray


@dataclass(frozen=True)
class Risk(Hinges):
    """Hinges that stand for rows of the grid, with what is needed to find their curvature."""

    rows: np.ndarray
    phasors: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Samples:
    """Weighted samples of the next period. `power` is what the nodes inject apart from the set-points."""

    power: np.ndarray
    potential_mw: np.ndarray
    probability: np.ndarray

    def thinned(self, cap_mw: np.ndarray) -> Samples:
        """Fewer samples with the same expectations: all at both extremes of total injection, few in between."""
        size = len(self.probability)
        if size <= 4 * _EXTREMES:
            return self
        order = (self.power.real.sum(axis=1) + np.minimum(self.potential_mw, cap_mw).sum(axis=1)).argsort()
        inward = np.append(np.arange(_EXTREMES), np.geomspace(_EXTREMES, size / 2, _EXTREMES).round()).astype(int)
        edges = np.unique(np.append(inward, size - inward))
        kept = order[(edges[:-1] + edges[1:]) // 2]
        return Samples(self.power[kept], self.potential_mw[kept], np.add.reduceat(self.probability[order], edges[:-1]))


class NextPeriod:
    """The set-points `x` are the caps, then the Q, then the batteries' powers.

    A generator delivers `min(cap, potential)`. That is concave in the cap, so following the cap in the samples
    where it binds at the guess, and the potential in the others, never underestimates the output.
    """

    def __init__(self, grid: AcGrid, fleet: Fleet) -> None:
        hinge_qp.solve(np.eye(1), np.ones(1), np.eye(1), np.ones(1))  # Compile now, not within a decision.
        self.grid, self.fleet = grid, fleet
        count, ports = len(fleet.p_max_mw), len(fleet.ports)
        self.caps = slice(count)
        self.reactive = slice(count, 2 * count)
        self.batteries = slice(2 * count, None)
        self.direction = np.concatenate([fleet.generator_port, ports + fleet.generator_port, fleet.battery_port])

    def samples(self, outlook: Outlook, started: np.ndarray) -> Samples:
        """The first period of an outlook, with these services started."""
        fleet, power = self.fleet, outlook.power[0].copy()
        power[:, fleet.ports] -= outlook.potential_mw[0] @ fleet.generator_at_port
        if started.any():
            shift = started * fleet.signal_mw[0] * (1 + 1j * fleet.service_tan_phi)
            power[:, fleet.ports] += shift @ np.eye(len(fleet.ports))[fleet.service_port]
        return Samples(power, outlook.potential_mw[0], outlook.probability)

    def flows(self, x: np.ndarray, samples: Samples) -> Flows:
        power, fleet = samples.power.copy(), self.fleet
        delivered = np.minimum(x[self.caps], samples.potential_mw) + 1j * x[self.reactive]
        stored = np.bincount(fleet.battery_port, x[self.batteries], minlength=len(fleet.ports))
        power[:, fleet.ports] += delivered @ fleet.generator_at_port + stored
        flows = self.grid.network.solve(power)
        if flows.failed.any():
            raise ArithmeticError("The power flow has no solution in some samples.")
        return flows

    def risk(self, x: np.ndarray, samples: Samples, flows: Flows, sensitivity: Sensitivity, span: np.ndarray) -> Risk:
        """The expected penalty, from the samples' flows at `x`.

        Only rows that a step within `span` could violate are kept. A row's samples are pooled by rank, finely
        among the worst, so that the number of hinges hardly grows with the number of samples.
        """
        penalties = self.grid.penalties(flows) + _MARGIN_MW * sensitivity.eur_per_mw
        reach = sensitivity.reach[:, self.direction] @ span
        nearness = np.where(reach > 0, penalties.max(axis=0), -np.inf) / np.maximum(reach, 1e-12)
        rows = np.argsort(-nearness, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(nearness > -1)), None]

        ranked, starts = np.argsort(-penalties.T[rows[:, 0]], axis=1), _pool_starts(len(penalties))
        probability = samples.probability[ranked]
        weights = np.add.reduceat(probability, starts, axis=1)
        phasors = self.grid.phasors(flows.voltage, ranked[:, starts], rows)
        slopes = sensitivity.slopes(rows, phasors)[..., self.direction] * weights[..., None]
        binds = samples.potential_mw >= x[self.caps] - 1e-6
        if not binds.all():
            binding = np.add.reduceat(binds[ranked] * probability[..., None], starts, axis=1)
            slopes[..., self.caps] *= binding / weights[..., None]
        offsets = np.add.reduceat(penalties[ranked, rows] * probability, starts, axis=1)
        flat = offsets.ravel(), np.repeat(rows, len(starts)), phasors.ravel(), weights.ravel()
        return Risk(slopes.reshape(offsets.size, len(x)), *flat)

    def minimise(
        self,
        x: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        quadratic: tuple[np.ndarray, np.ndarray],
        hinges: list[Hinges],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The set-points within the bounds and the P-Q regions that minimise a quadratic plus the hinges.

        The quadratic is a Hessian and a gradient at `x`. Also returns the hinges' multipliers.
        """
        (low, high), (hessian, gradient), fleet = bounds, quadratic, self.fleet
        free, unit = low < high, np.eye(len(x))
        if not free.any():
            return low, np.zeros(sum(len(part.offsets) for part in hinges))
        edges = (unit[self.caps] - fleet.edge_per_mvar[..., None] * unit[self.reactive]).reshape(-1, len(x))
        walls = np.vstack([edges, unit[free], -unit[free]])
        clearance = np.concatenate([fleet.edge_mw.ravel(), high[free], -low[free]]) - walls @ x
        hinges = [*hinges, Hinges(walls * _HARD_EUR_PER_MW, -clearance * _HARD_EUR_PER_MW)]
        step, multipliers = hinge_qp.solve(
            (hessian + _STEADY_EUR_PER_MW2 * unit)[np.ix_(free, free)],
            gradient[free],
            np.vstack([part.slopes for part in hinges])[:, free],
            np.concatenate([part.offsets for part in hinges]),
        )
        moved = x.copy()
        moved[free] += step
        return np.clip(moved, low, high), multipliers[: -len(walls)]

    def curvature(self, risks: list[Risk], multipliers: np.ndarray, sensitivity: Sensitivity) -> np.ndarray:
        """The Hessian of the risks, given the multipliers of hinges that start with theirs."""
        rows, phasors, weights = (
            np.concatenate([getattr(r, n) for r in risks]) for n in ("rows", "phasors", "weights")
        )
        weights = weights * multipliers[: len(rows)]
        active = multipliers[: len(rows)] > 1e-6
        return sensitivity.curvature(rows[active], phasors[active], weights[active])


@functools.cache
def _pool_starts(samples: int) -> np.ndarray:
    return np.unique(np.geomspace(1, samples + 1, 12).round().astype(int))[:-1] - 1
