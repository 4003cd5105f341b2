"""Choose the budgets of uncertainty by Monte Carlo."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from anm_gym import ANMEnv, Case, InputError, load_case
from anm_gym._errors import check_count
from anm_gym._files import PathLike
from anm_gym._options import with_options
from anm_gym._progress import progress_bar
from anm_policies.catalogue import make_policy

if TYPE_CHECKING:
    import pandas as pd

    from anm_policies.microgrid.day_plan import DayPlan


def assess_budgets(
    case: PathLike | Case,
    candidates: Iterable[Mapping[str, Any]],
    *,
    samples: int = 10_000,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Plan a day for each candidate, a dict of the options of `robust`, and replay the plan on drawn demands.

    As published, only demand is drawn: uniformly, for each load and period. Prices, sun and the outage are as the
    plan protects against them. Each row has the `policy`, its budgets, the plan's figures, and two shares of the
    samples: `underestimated`, which cost more than planned, and `extra_shedding`, which shed more.
    """
    import pandas as pd

    env, candidates, rows = ANMEnv(load_case(case)), list(candidates), []
    if not all(isinstance(options, Mapping) for options in candidates):
        raise InputError('candidates is a list of dicts, such as [{"load": 0.01}, {"load": 0.03}].')
    check_count("samples", samples, most=1_000_000)
    env.reset(seed=0)
    with progress_bar(len(candidates), progress) as advance:
        for options in candidates:
            policy: Any = make_policy(name := with_options("robust", options))
            policy.reset(env.case, np.random.default_rng(0))
            if (plan := policy._make_plan(env.state)[0]) is None:
                raise InputError(f"{name} finds no plan for {env.case.name}. Lower its budgets, or raise time_limit.")
            risks = risks_of(plan, samples, np.random.default_rng(seed))
            rows.append({"policy": name} | dataclasses.asdict(plan.budgets) | plan.figures | risks)
            advance(1, name)
    return pd.DataFrame(rows)


def risks_of(plan: DayPlan, samples: int, rng: np.random.Generator) -> dict[str, float]:
    """The slack's import counts with its sign, also on an island, where it stands for shedding."""
    day, site, set_points = plan.day, plan.day.site, plan.set_points
    network = site.case.grid._network

    def at_nodes(devices: Any) -> np.ndarray:
        return np.eye(network.nodes)[[site.node_of[device.bus] for device in devices]]

    solar_mw = np.minimum(set_points["cap_mw"], day.solar_mw) * (1 - plan.budgets.sun * np.array(day.solar_spread))
    planned = (set_points["unit_mw"] + 1j * set_points["unit_mvar"]) @ at_nodes(site.units)
    planned += solar_mw @ at_nodes(site.solar)
    planned += set_points["battery_mw"] @ at_nodes(site.batteries)
    planned += set_points["car_park_mw"] @ at_nodes(site.car_parks)
    planned += set_points["shed_mw"] @ at_nodes(site.loads)[day.shed_load]
    price = day.price * (1 + day.price_spread * min(plan.budgets.price / len(day.periods), 1))
    extra_eur, extra_shed_mwh = np.zeros(samples), np.zeros(samples)
    for t, islanded in enumerate(day.islanded):
        factors = 1 + day.demand_spread * rng.uniform(-1, 1, (samples, len(site.loads)))
        power = planned[t] - (factors @ (day.demand_mva[t, :, None] * at_nodes(site.loads)).view(float)).view(complex)
        flows = network.solve(power)
        taken_mw = flows.losses_mw + network.shunt_mva(flows.voltage).real
        import_mw = np.where(flows.failed, np.inf, taken_mw - power.real.sum(axis=1))
        extra_mwh = (import_mw - plan.import_mw[t]) * site.step_hours
        extra_eur += extra_mwh * (day.unserved_eur_per_mwh if islanded else price[t])
        extra_shed_mwh += extra_mwh if islanded else 0
    return {"underestimated": float(np.mean(extra_eur > 0)), "extra_shedding": float(np.mean(extra_shed_mwh > 0))}
