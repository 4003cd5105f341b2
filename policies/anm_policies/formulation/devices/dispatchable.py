"""A unit with commitment and ramps."""

from __future__ import annotations

import numpy as np

from anm_gym import Dispatchable
from anm_policies.formulation.devices.fuel_unit import FuelUnitModel

_RUNS_FROM_SHARE = 0.5  # Of its least output, at which a relaxed unit is taken to be running.
_RUNS_FROM_MW = 1e-4


class DispatchableModel(FuelUnitModel):
    device = Dispatchable

    def build(self) -> None:
        unit = self.parameters
        output_mw = self.now("unit_mw")
        must_run_down = (self.ahead == 0) & (output_mw > unit.stops_from_mw)
        on = self.switch("on", low=must_run_down)
        p = self._p = self.decision("p_mw", 0, unit.p_max_mw)
        q = self.reactive_power("q_mvar", unit.q_min_mvar, unit.q_max_mvar)
        self.send("unit_on", on)
        self.send("unit_mw", p)
        self.send("unit_mvar", q)
        self._run(on, p, q)

        # Only a ramp that can bind ties the output to the periods around it. It holds to and from zero too.
        has_ramp = unit.ramp_mw < unit.p_max_mw
        rise = p - self.before(p * has_ramp, output_mw)
        self.require(rise <= unit.ramp_mw, where=has_ramp)
        self.require(rise >= -unit.stops_from_mw, where=has_ramp)

        pays_to_switch = (unit.start_eur > 0) | (unit.stop_eur > 0)
        started = on - self.before(on, self.now("unit_on"))
        switching_eur = self.decision("switching_eur", 0, np.maximum(unit.start_eur, unit.stop_eur))
        self.require(switching_eur >= unit.start_eur * started, where=pays_to_switch)
        self.require(switching_eur >= -unit.stop_eur * started, where=pays_to_switch)
        self.add_cost("generation_eur", switching_eur)

    def _roundings(self, x: np.ndarray) -> list[dict[str, np.ndarray]]:
        """A unit runs from the first period in which it delivers to the last. Failing that, all run, for their Q."""
        tree = self._problem.tree
        threshold_mw = np.maximum(_RUNS_FROM_SHARE * self.parameters.p_min_mw, _RUNS_FROM_MW)
        delivers = tree.by_period.reduce(np.maximum, self._p.value(x)) > threshold_mw
        has_begun = np.logical_or.accumulate(delivers) | (self.now("unit_on") > 0)
        has_more_to_do = np.logical_or.accumulate(delivers[::-1])[::-1]
        return [{"on": (has_begun & has_more_to_do)[tree.period]}, {"on": np.ones(1)}]
