"""A generator that takes a cap on its active power and a reactive set-point."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, Self

from pydantic import NonNegativeFloat, NonPositiveFloat, PositiveFloat

from anm_gym._compiled.lanes import Table, maximum, minimum
from anm_gym._model import Model
from anm_gym.devices.memory import CURTAILED_MWH, CURTAILMENT_EUR, ENERGY_PRICE, add_cost, inject
from anm_gym.devices.source import Source, available_share
from anm_gym.devices.wiring import Wiring


class Edge(Model):
    """A sloped edge of a P-Q region: on its side, `|Q| <= intercept_mvar - slope * P`."""

    intercept_mvar: PositiveFloat
    slope: PositiveFloat


class _CapLimit(NamedTuple):
    """An edge, as `cap <= mw + mw_per_mvar * Q`."""

    mw: float
    mw_per_mvar: float


class Generator(Source):
    """A curtailable generator: wind, solar, or CHP on a `Schedule`.

    Its potential is `p_max_mw` times a share, from 0 to 1, that depends on the `unit` of its `process`: the value
    itself, `0.005 (v - 3.5)^3` for a wind speed from 3.5 to 25 m/s, or an irradiance over 1000 W/m².

    It delivers `min(cap, potential)`, and its reactive set-point even at zero output. Reactive power has
    priority: where the pair lies beyond `upper_edge` (Q above 0) or `lower_edge` (Q below 0), the cap is lowered.
    Curtailed energy costs `price_eur_per_mwh`, or the case's energy price if that is `None`, plus
    `surcharge_eur_per_mwh`. The `nominal_` powers serve `Case.power_flow` alone.
    """

    kind: Literal["generator"] = "generator"
    q_min_mvar: NonPositiveFloat = 0.0
    q_max_mvar: NonNegativeFloat = 0.0
    upper_edge: Edge | None = None
    lower_edge: Edge | None = None
    price_eur_per_mwh: float | None = None
    surcharge_eur_per_mwh: float = 0.0

    _action_names = ("cap_mw", "q_mvar")
    _state_names = ("potential_mw", "output_mw", "cap_mw", "q_mvar")

    @property
    def q_range_mvar(self) -> tuple[float, float]:
        """The reactive set-points that it can follow: the stated range, within the edges at zero output."""
        low = max(self.q_min_mvar, -self.lower_edge.intercept_mvar) if self.lower_edge else self.q_min_mvar
        high = min(self.q_max_mvar, self.upper_edge.intercept_mvar) if self.upper_edge else self.q_max_mvar
        return low, high

    def _cap_limits(self) -> list[_CapLimit]:
        """The upper edge and the lower one. A missing edge repeats `p_max_mw`."""
        return [
            _CapLimit(edge.intercept_mvar / edge.slope, sign / edge.slope) if edge else _CapLimit(self.p_max_mw, 0.0)
            for edge, sign in ((self.upper_edge, -1), (self.lower_edge, 1))
        ]

    def _scale_generation(self, factor: float) -> Self:
        upper, lower = (
            edge and edge.replace(intercept_mvar=edge.intercept_mvar * factor)
            for edge in (self.upper_edge, self.lower_edge)
        )
        return super()._scale_generation(factor).replace(upper_edge=upper, lower_edge=lower)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        upper, lower = self._cap_limits()
        return {
            **super().wire(wiring),
            "cap_sent": wiring.action("cap_mw", 0.0, self.p_max_mw, default=self.p_max_mw),
            "q_sent": wiring.action("q_mvar", *self.q_range_mvar),
            "potential": wiring.state("potential_mw", (0.0, self.p_max_mw)),
            "output": wiring.state("output_mw"),
            "cap": wiring.state("cap_mw", (0.0, self.p_max_mw)),
            "q": wiring.state("q_mvar", self.q_range_mvar),
            "lowest_mvar": self.q_range_mvar[0],
            "highest_mvar": self.q_range_mvar[1],
            "upper_mw": upper.mw,
            "upper_per_mvar": upper.mw_per_mvar,
            "lower_mw": lower.mw,
            "lower_per_mvar": lower.mw_per_mvar,
            # Curtailment costs `own_price` plus `price_share` times the energy price.
            "own_price": self.surcharge_eur_per_mwh + (self.price_eur_per_mwh or 0.0),
            "price_share": self.price_eur_per_mwh is None,
            "step_hours": wiring.step_hours,
        }

    @staticmethod
    def step(generator: Any, memory: Table) -> None:
        q = memory[generator.q_sent]
        allowed = minimum(
            generator.upper_mw + generator.upper_per_mvar * q,
            generator.lower_mw + generator.lower_per_mvar * q,
        )
        cap = minimum(memory[generator.cap_sent], maximum(allowed, 0.0))
        potential = available_share(generator, memory) * generator.p_max_mw
        output = minimum(cap, potential)
        memory[generator.potential] = potential
        memory[generator.output] = output
        memory[generator.cap] = cap
        memory[generator.q] = q
        inject(memory, generator.bus, output, q)

        curtailed_mwh = (potential - output) * generator.step_hours
        price = generator.own_price + generator.price_share * memory[ENERGY_PRICE]
        memory[CURTAILED_MWH] += curtailed_mwh
        add_cost(memory, CURTAILMENT_EUR, price * curtailed_mwh)
