"""`DayAhead`: plan the day at midnight, and play the plan."""

from __future__ import annotations

import logging

import numpy as np

from anm_gym import Action, Case, State
from anm_gym.interface import Forecaster
from anm_gym.interface.common import check_choice, check_count, check_number
from anm_policies.base import Policy
from anm_policies.day_ahead.program import PROTECTED_STATES
from anm_policies.day_ahead.search import DayPlan, DaySearch, Method
from anm_policies.day_ahead.uncertainty import Budgets, outlooks
from anm_policies.formulation.fleet import Fleet
from anm_policies.formulation.plan import Plan
from anm_policies.rules.merit_order import MeritOrder
from anm_policies.rules.stand_in import StandIn
from anm_policies.solvers.failures import SolverError
from anm_policies.solvers.matrices import SolveLimits

_log = logging.getLogger(__name__)


class DayAhead(Policy):
    """Plans the day at midnight, and plays the plan. Without a plan, it falls back on `merit-order`.

    Args:
        price: In how many periods the price may be at the top of its range.
        load: The budget for demand, from 0 to 1. As published, all loads share it, so a few hundredths go far.
        sun: The budget for the output of generators, from 0 to 1.
        outage: By how many periods the outage may outlast its plan, at its two ends together.
        worst_case: Plan for every outage within that budget. As published, only the cheapest is planned for.
        network: `cone`; `cosine`, the linearised baseline; or `recosted`, its schedule on the cone model.
        replan: Plan the rest of the day anew every so many steps, and whenever an outage starts or ends.
        gap: The relative gap at which the search stops.
        time_limit: Seconds for one search.
    """

    def __init__(
        self,
        *,
        price: float = 0,
        load: float = 0,
        sun: float = 0,
        outage: int = 0,
        worst_case: bool = False,
        network: str = "cone",
        replan: int | None = None,
        gap: float = 0.002,
        time_limit: float = 60.0,
    ) -> None:
        check_choice("network", network, ("cone", "cosine", "recosted"))
        check_choice("worst_case", worst_case, (True, False))
        budgets = Budgets(
            price=check_number("price", price),
            load=check_number("load", load, high=1),
            sun=check_number("sun", sun, high=1),
            outage=check_count("outage", outage, least=0),
        )
        limits = SolveLimits(check_number("gap", gap, high=1), check_number("time_limit", time_limit))
        self._method = Method(budgets, network, worst_case, limits)
        self._replan = replan if replan is None else check_count("replan", replan)

    def prepare(self, case: Case) -> None:
        fleet = Fleet(case)
        self._view = fleet.view
        self._method.budgets.check(fleet.view)
        self._forecaster = Forecaster(case, tuple(dict.fromkeys(fleet.forecast_states + PROTECTED_STATES)))
        self._search = DaySearch(fleet, self._method)
        self._stand_in = StandIn(MeritOrder())
        self._day: DayPlan | None = None

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        self._stand_in.reset(case, rng)
        self._was_islanded = False

    def act(self, state: State) -> Action:
        has_changed = state.islanded.any() != self._was_islanded
        self._was_islanded = bool(state.islanded.any())
        is_due = self._replan is not None and (has_changed or state.step % self._replan == 0)
        if state.step == 0 or state.period == 0 or is_due:
            self._day = self.plan_day(state)
        if state.step == 0:
            self.diagnostics = dict(self._day.figures) if self._day else {}
        if self._day is None:
            self.fallbacks += 1
            return self._stand_in.act(state)
        return self._day.action(state.period)

    def plan(self, state: State) -> Plan | None:
        day = self.plan_day(state)
        return day.plan if day else None

    def plan_day(self, state: State) -> DayPlan | None:
        method = self._method
        choices = outlooks(self._view, self._forecaster, state, method.budgets.outage, method.worst_case)
        try:
            day = self._search.cheapest(choices)
        except SolverError as error:
            _log.warning("The solver failed: %s", error)
            return None
        self.timeouts += self._search.timed_out
        return day
