"""`AcMpc`: model-predictive control on the true AC flow."""

from __future__ import annotations

import logging

import numpy as np

from anm_gym import Action, Case, State
from anm_gym._errors import check_count
from anm_policies.mpc import plan as planning
from anm_policies.mpc.dispatch import dispatch
from anm_policies.mpc.next_period import NextPeriod
from anm_policies.mpc.sensitivity import AcGrid, Sensitivity
from anm_policies.planning.forecasting import MAX_HORIZON, Forecasting

_log = logging.getLogger(__name__)

_PLAN_SAMPLES = 40
_WAIT = 6  # Periods by which the plan may put off its longest service.
_BATTERY_HOURS = 6
_SAMPLE_RANGE = (256, 2048)


class AcMpc(Forecasting):
    """Plans services and batteries over whole rebounds, then hedges the caps and Q over many AC power flows.

    Args:
        forecast: `sampled`, or `perfect` for the true future.
        samples: Samples of the next period. By default it grows with the price of a violation over that of
            curtailment, because the dearer a violation, the rarer the events to hedge against.
        horizon: Periods to plan. By default, the longest service and a little more, or six hours with batteries.
        refit: With recordings, refit their forecasts to the episode's own history every so many steps.
    """

    def __init__(
        self,
        *,
        forecast: str = "sampled",
        samples: int | None = None,
        horizon: int | None = None,
        refit: int | None = None,
    ) -> None:
        super().__init__(forecast, refit)
        self._asked_samples = samples if samples is None else check_count("samples", samples, most=20_000)
        self._asked_horizon = horizon if horizon is None else check_count("horizon", horizon, most=MAX_HORIZON)

    def prepare(self, case: Case) -> None:
        super().prepare(case)
        fleet = self._fleet
        self._grid = AcGrid(case, fleet)
        needed = len(fleet.signal_mw) + _WAIT, round(_BATTERY_HOURS / case.step_hours) * bool(case.batteries)
        self._horizon = self._asked_horizon or min(max(needed), MAX_HORIZON)
        self._period = NextPeriod(self._grid, fleet)
        unloaded = Sensitivity(self._grid, np.zeros(self._grid.network.nodes, dtype=complex))
        curtailment = np.abs(fleet.curtailment_eur_per_mw(case._energy_price)).mean() if case.generators else np.inf
        odds = unloaded.reach.max(initial=0) / max(curtailment, 1e-3)
        self._samples = self._asked_samples or int(np.clip(8 * odds, *_SAMPLE_RANGE))

    def reset(self, case: Case, rng: np.random.Generator) -> None:
        super().reset(case, rng)
        # Its own stream, so that having services to plan does not change the samples that the caps are set on.
        (self._plan_rng,) = rng.spawn(1)

    def _optimise(self, state: State) -> Action | None:
        try:
            return self._decide(state)
        except ArithmeticError as error:
            _log.debug("Falling back: %s", error)
            return None

    def _decide(self, state: State) -> Action:
        fleet = self._fleet
        sensitivity = Sensitivity(self._grid, state._node_power)
        activate, battery_mw = np.zeros(len(fleet.fee_eur), dtype=bool), np.zeros(len(fleet.battery_mw))
        if state.can_activate.any() or len(battery_mw):
            outlook = planning.stratified(self._outlook(state, self._plan_rng, _PLAN_SAMPLES, self._horizon))
            activate, battery_mw = planning.plan(self._grid, fleet, sensitivity, outlook, state)
        if not len(fleet.p_max_mw):
            return Action(activate=activate, battery_mw=battery_mw)

        period, outlook = self._period, self._outlook(state, self.rng, self._samples, 1)
        guess = np.concatenate([state.potential_mw if self.needs_future else state.cap_mw, state.q_mvar, battery_mw])
        x = dispatch(
            period,
            period.samples(outlook, activate),
            sensitivity,
            guess,
            outlook.energy_price[0],
            certain=self.needs_future,
        )
        return Action(cap_mw=x[period.caps], q_mvar=x[period.reactive], activate=activate, battery_mw=battery_mw)
