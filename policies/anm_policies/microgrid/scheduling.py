"""The policies that schedule a microgrid's day."""

from __future__ import annotations

import logging

import numpy as np

from anm_gym import Action, Case, State
from anm_gym._errors import check_choice, check_count, check_number
from anm_policies.base import Policy
from anm_policies.microgrid.day import Budgets, Day, scheduling_site
from anm_policies.microgrid.day_plan import DayPlan, plan_day
from anm_policies.microgrid.merit_order import MeritOrder
from anm_policies.solvers.conic import UnsettledError

_log = logging.getLogger(__name__)


class DayAhead(Policy):
    """Plans the day at midnight, and plays the plan. Without a plan, it falls back on `merit-order`.

    Args:
        price: In how many periods the price may be at the top of its range.
        load: The budget for demand, from 0 to 1. As published, all loads share it, so a few hundredths go far.
        sun: The budget for solar output, from 0 to 1.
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
        shares = check_number("load", load, high=1), check_number("sun", sun, high=1)
        self._budgets = Budgets(check_number("price", price), *shares, check_count("outage", outage, least=0))
        self._effort = network, worst_case, check_number("gap", gap, high=1), check_number("time_limit", time_limit)
        self._replan = replan if replan is None else check_count("replan", replan)

    def prepare(self, case: Case) -> None:
        self._site, self._rule = scheduling_site(case), MeritOrder()
        self._plan: DayPlan | None = None
        self._first_plans: list[tuple[DayPlan | None, bool]] = []

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        self._rule.reset(case, rng)
        self._was_islanded = False

    def act(self, state: State) -> Action:
        changed, self._was_islanded = state.islanded[0] != self._was_islanded, state.islanded[0]
        if state.step == 0:
            # Every episode starts alike, so its first plan is made once.
            self._first_plans = self._first_plans or [self._make_plan(state)]
            self._adopt_plan(*self._first_plans[0])
            self.diagnostics = dict(self._plan.figures) if self._plan else {}
        elif state.period == 0 or (self._replan and (changed or state.step % self._replan == 0)):
            self._adopt_plan(*self._make_plan(state))
        if self._plan is None:
            self.fallbacks += 1
            return self._rule.act(state)
        return self._plan.action(state.period)

    def _make_plan(self, state: State) -> tuple[DayPlan | None, bool]:
        try:
            return plan_day(Day(self._site, state), self._budgets, *self._effort)
        except UnsettledError as error:
            _log.warning("The solver failed: %r", error)
            return None, False

    def _adopt_plan(self, plan: DayPlan | None, timed_out: bool) -> None:
        self._plan = plan
        self.timeouts += timed_out
