"""Schedule the devices that have a memory, over a horizon long enough to see every rebound.

It is a linear program on tangents of each cell's AC flow. Each solution is played on the true flow, which corrects
the program, until the two agree. Devices with a memory follow one schedule in all scenarios, while the others adapt to
each. Then only each period's own distribution matters, not how periods hang together, and a few strata of each period
stand for many samples.
"""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from anm_gym.interface import CaseView
from anm_policies.formulation.fleet import Fleet
from anm_policies.formulation.injections import PortMatrix
from anm_policies.formulation.networks.ac_sensitivity import LOSSES_MW, AcGrid, Sensitivity, by_port
from anm_policies.formulation.outlook import Futures, Outlook
from anm_policies.formulation.plan import Plan
from anm_policies.formulation.problem import LOSSES, MOST_EXCLUSIVE_BINARIES, TIE_BREAK, Options, Problem
from anm_policies.mpc.cuts import BendCuts, LimitCuts
from anm_policies.mpc.tangents import AcPoint, TangentGrid
from anm_policies.next_period.problem import NextPeriodProblem
from anm_policies.solvers.highs import LinearProgram

_STRATA = np.array([0, 0.3, 0.6, 0.85, 1])
# Sampling noise flatters the best-looking start, so under uncertainty a service must beat its fee clearly.
_FEE_FACTOR = 1.3
_MOST_NODES = 200  # Of a branch and bound. Unlike a time limit, it gives the same answer on every machine.
_MOST_BRANCHINGS = 4
_SWITCH_SLACK = 2  # A choice of switches will do within so many gaps of the bound.
_CLOSE_EUR = 1e-3


class Effort(NamedTuple):
    """How finely a schedule is made.

    Attributes:
        rounds: The most corrections.
        gap: Corrections end once the program's cost is within this share of the true one.
        negligible_eur: A penalty that is too small for a cut.
        rows_per_cell: How many limits of a cell each correction may add.
        is_rough: Correct the limits alone. Under uncertainty, also leave the switches relaxed, to be rounded.
    """

    rounds: int
    gap: float
    negligible_eur: float
    rows_per_cell: int
    is_rough: bool = False


# If the only question is which services to start now, a very rough schedule answers it.
STARTS = Effort(rounds=6, gap=0.15, negligible_eur=0.05, rows_per_cell=1, is_rough=True)
STORES = Effort(rounds=8, gap=0.1, negligible_eur=0.05, rows_per_cell=1, is_rough=True)
COMMITMENTS = Effort(rounds=8, gap=0.005, negligible_eur=0.01, rows_per_cell=3)
CERTAIN_STARTS = Effort(rounds=12, gap=0.02, negligible_eur=1e-3, rows_per_cell=1, is_rough=True)
CERTAIN = Effort(rounds=40, gap=0.001, negligible_eur=1e-4, rows_per_cell=6)


def effort_for(period: NextPeriodProblem, futures: Futures) -> Effort:
    """Fine work pays only with a bill on the import, a switch that cannot simply be rounded, or certainty."""
    is_certain = futures.samples == 1
    starts = period.columns_of(lambda model: model._starts_bind_later)
    if len(period.grid.columns) or (period.program.integer & ~starts).any():
        return CERTAIN if is_certain else COMMITMENTS
    if period.carried.any():
        return CERTAIN if is_certain else STORES
    return CERTAIN_STARTS if is_certain else STARTS


def stratified(view: CaseView, futures: Futures) -> Outlook:
    """In each period, pool the samples by their total injection, finely where the grid carries most."""
    injected_mw = futures.drift.power.real.sum(axis=2)
    carried_mw = np.where(injected_mw.max(axis=1) >= -injected_mw.min(axis=1), 1, -1)[:, None] * injected_mw
    rank = carried_mw.argsort(axis=1).argsort(axis=1)[:, None]
    edges = _strata_edges(futures.samples)
    return Outlook.of_groups(view, futures, (rank >= edges[:-1]) & (rank < edges[1:])).receding()


@functools.cache
def _strata_edges(samples: int) -> np.ndarray:
    return np.unique((samples * _STRATA).round())[:, None]


class _Trial(NamedTuple):
    """A solution of the linear program, with what it `claimed` and what it truly costs."""

    x: np.ndarray
    claimed_eur: float
    true_eur: float
    plan: Plan


class Schedule:
    def __init__(
        self,
        fleet: Fleet,
        grid: AcGrid,
        sensitivity: Sensitivity,
        futures: Futures,
        with_memory: Collection[type],
        effort: Effort,
    ) -> None:
        self._fleet = fleet
        self._grid = grid
        self._sensitivity = sensitivity
        self._with_memory = with_memory
        self._effort = effort
        self._is_certain = futures.samples == 1
        self._outlook = stratified(fleet.view, futures)
        self._uncontrolled = AcPoint.at(grid, self._outlook.uncontrolled_power)

    def can_rest(self) -> bool:
        """Whether it is plain that the devices with a memory are best left alone now."""
        groups = self._fleet.groups
        if not self._effort.is_rough or self._uncontrolled.penalty_eur(self._grid).any():
            return False
        outlook = self._outlook
        slopes = by_port(self._sensitivity.form_slopes(LOSSES_MW, self._uncontrolled.flows.voltage))
        loss_price = outlook.weight[:, None] * outlook.loss_price
        by_period = (loss_price * slopes).reshape(outlook.tree.periods, -1, slopes.shape[1]).sum(axis=1)
        return all(
            model._rests(group, outlook, by_period) for model, group in groups.items() if model in self._with_memory
        )

    def solve(self) -> Plan:
        tree = self._outlook.tree
        sharing = {
            model: tree.by_period if model in self._with_memory else tree.by_cell for model in self._fleet.groups
        }
        options = Options(least_reactive=True, sharing=sharing, whole_effects=not self._is_certain)
        problem = self._problem = Problem(self._fleet, self._outlook, options)
        self._tangents = TangentGrid(problem, self._grid, self._sensitivity, self._uncontrolled)
        problem.connect(self._tangents)
        self._ports = PortMatrix(problem.injections, problem.program.size)
        loss_slopes = self._tangents.loss_slopes_eur(self._ports)
        if self._effort.is_rough and len(loss_slopes.weights):
            # A tangent alone would drive all reactive power to its bounds, for a saving that is not there.
            loss_slopes.weights[problem.total(TIE_BREAK).padded(len(loss_slopes.weights)) > 0] = 0.0
        problem.add_total(LOSSES, loss_slopes)
        self._objective = problem.objective({} if self._is_certain else {"activation_eur": _FEE_FACTOR})

        plan = self._search()
        # Under uncertainty, a store that burns energy in some later period is the least of a schedule's errors.
        while self._is_certain and self._problem.separate(plan.x, MOST_EXCLUSIVE_BINARIES):
            plan = self._search()
        return plan

    def _search(self) -> Plan:
        self._load()
        relaxed = self._corrected()
        if (self._effort.is_rough and not self._is_certain) or self._linear.is_integral(relaxed.x):
            return relaxed.plan

        trials = self._guessed(relaxed)
        # Under uncertainty, the noise of the samples outweighs what a search over the switches would gain.
        if not trials or (self._is_certain and not self._is_good_enough(trials, relaxed.claimed_eur)):
            trials += self._branched(trials)
        if not trials:
            raise ArithmeticError("No schedule was found with every switch on or off.")
        return min(trials, key=lambda trial: trial.true_eur).plan

    def _guessed(self, relaxed: _Trial) -> list[_Trial]:
        trials: list[_Trial] = []
        for guess in self._problem.roundings(relaxed.x[: self._problem.program.size]):
            trials += self._with_switches(guess)
            if self._is_good_enough(trials, relaxed.claimed_eur):
                break
        return trials

    def _branched(self, guessed: list[_Trial]) -> list[_Trial]:
        """Branch and bound on all the cuts so far. Each choice of switches brings new cuts, so it may take several."""
        linear = self._linear
        integers = self._integers
        trials: list[_Trial] = []
        for _ in range(_MOST_BRANCHINGS):
            linear.bound_columns(integers, self._matrices.low[integers], self._matrices.high[integers])
            linear.enforce_integers(_SWITCH_SLACK * self._effort.gap, _MOST_NODES)
            x = linear.solve()
            claimed_eur = linear.objective
            linear.relax_integers()
            if x is None:
                break
            trials += self._with_switches(x)
            if self._is_good_enough(guessed + trials, claimed_eur):
                break
        return trials

    def _is_good_enough(self, trials: list[_Trial], bound_eur: float) -> bool:
        return any(self._is_close(bound_eur, trial.true_eur, _SWITCH_SLACK) for trial in trials)

    def _load(self) -> None:
        problem = self._problem
        self._matrices = problem.program.matrices(self._objective)
        self._integers = np.flatnonzero(self._matrices.integer)
        linear = self._linear = LinearProgram(self._matrices)
        self._limits = LimitCuts(linear, self._ports, self._grid, self._sensitivity, problem.outlook.weight)
        self._bends = [
            BendCuts(linear, self._ports, self._tangents, which, self._matrices.high[bend.columns[0]])
            for which, bend in self._tangents.bends.items()
            if not self._effort.is_rough or self._matrices.high[bend.columns[0]] < np.inf
        ]
        first = self._tangents.first
        self._correct_limits(first, self._limits.unpaid_eur(first, None))

    def _with_switches(self, guess: np.ndarray) -> list[_Trial]:
        integers = self._integers
        values = np.clip(guess[integers].round(), self._matrices.low[integers], self._matrices.high[integers])
        self._linear.bound_columns(integers, values, values)
        try:
            return [self._corrected()]
        except ArithmeticError:
            return []

    def _corrected(self) -> _Trial:
        """Solve, play the solution on the true flow, correct the program, and repeat. Returns the truly cheapest."""
        problem = self._problem
        weight = problem.outlook.weight
        best = None
        for _ in range(self._effort.rounds):
            if (x := self._linear.solve()) is None:
                raise ArithmeticError("The schedule's linear program has no solution.")
            claimed_eur = self._linear.objective
            power = problem.injections.fixed_power.copy()
            power[:, self._grid.ports] += self._ports.power(x)
            point = AcPoint.at(self._grid, power).relative_to(problem.injections)
            true_x = self._tangents.made_true(x, point)
            penalty_eur = float(weight @ point.penalty_eur(self._grid))
            true_eur = self._objective.value(true_x) + penalty_eur
            trial = _Trial(x, claimed_eur, true_eur, Plan(problem, true_x, penalty_eur))

            unpaid_eur = self._limits.unpaid_eur(point, x)
            if self._bends or not self._effort.is_rough:
                best = trial if best is None or true_eur < best.true_eur else best._replace(claimed_eur=claimed_eur)
                has_settled = self._is_close(claimed_eur, best.true_eur) and self._is_close(true_eur, claimed_eur)
            else:
                best = trial
                error_eur = weight * np.abs(unpaid_eur).sum(axis=1)
                has_settled = self._is_close(claimed_eur, claimed_eur + error_eur.sum())
                if self._effort is STORES:  # A store's next power is played as it stands.
                    has_settled &= error_eur[problem.tree.period == 0].sum() <= self._effort.negligible_eur
            if has_settled:
                break
            self._correct_limits(point, unpaid_eur)
            for cuts in self._bends:
                cuts.correct(point, x)
        assert best is not None
        return best

    def _correct_limits(self, point: AcPoint, unpaid_eur: np.ndarray) -> None:
        self._limits.correct(point, unpaid_eur, self._effort.negligible_eur, self._effort.rows_per_cell)

    def _is_close(self, lower_eur: float, upper_eur: float, slack: float = 1) -> bool:
        return upper_eur - lower_eur <= slack * self._effort.gap * abs(upper_eur) + _CLOSE_EUR
