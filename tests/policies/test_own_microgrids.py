"""The microgrid policies on small cases of a user's own."""

import pytest

from anm_benchmarks import evaluate, simulate
from anm_gym import (
    Battery,
    CarPark,
    Dispatchable,
    Exchange,
    FeederUnit,
    Generator,
    InputError,
    Load,
    Outage,
    Prices,
    Schedule,
    Shedding,
    Supply,
    UncertainSchedule,
)
from anm_policies import assess_budgets
from helpers import two_buses

HOURLY = {"step_minutes": 60, "discount": 1, "prices": Prices(energy_eur_per_mwh=[0])}
LOAD = Load(id=1, bus=1, p_mw=2, q_mvar=0.5)
UNIT = Dispatchable(id=1, bus=1, p_max_mw=3, q_min_mvar=-1, q_max_mvar=1, eur_per_mwh=80)
SOLAR = Generator(id=1, bus=1, p_max_mw=3, process="sun")


def islanded_at_noon(*devices, **processes):
    devices = LOAD, Shedding(id=1, load=1, eur_per_mwh=600), UNIT, *devices, Supply(id=0, unserved_eur_per_mwh=600)
    processes = {"price": Schedule(values=[50]), "outage": Outage(start_hour=10, end_hour=14), **processes}
    return two_buses(*devices, processes=processes, episode_steps=24, **HOURLY)


def holding_its_import(import_mw=(1,)):
    unit = FeederUnit(id=1, bus=1, branch="line", end="from", flow_limit_mva=5, p_max_mw=2, q_min_mvar=-1, q_max_mvar=1)
    exchange = Exchange(id=0, import_eur_per_mwh=100, fine_eur_per_mwh=2400)
    processes = {"import_mw": Schedule(values=import_mw), "import_mvar": Schedule(values=[0.2])}
    return two_buses(LOAD, unit, exchange, processes=processes, episode_steps=3, **HOURLY)


def with_shunt(case, **shunt):
    slack, bus = case.grid.buses
    return case.replace(grid=case.grid.replace(buses=[slack, bus.replace(**shunt)]))


def played(case, policy):
    row = evaluate(case, [policy], episodes=1).episodes.iloc[0]
    assert not row["fallbacks"] and not row["timeouts"]
    return row


def test_a_unit_that_an_island_needs_only_for_its_reactive_power_is_committed():
    row = played(islanded_at_noon(SOLAR, sun=Schedule(values=[1])), "robust:time_limit=20")
    assert row["cost"] == pytest.approx(0, abs=0.1)


def test_weather_is_not_mistaken_for_a_share_of_capacity():
    weather = played(islanded_at_noon(SOLAR, sun=Schedule(values=[200], unit="W/m2")), "robust")
    share = played(islanded_at_noon(SOLAR, sun=Schedule(values=[0.2])), "robust")
    assert (weather["planned_eur"], weather["cost"]) == pytest.approx((share["cost"],) * 2, rel=1e-3)


def test_the_merit_order_leaves_a_dear_unit_idle():
    cheap = UNIT.replace(id=2, eur_per_mwh=10)
    assert played(islanded_at_noon(cheap), "merit-order")["cost"] == pytest.approx(24 * 2 * 10, rel=0.05)


def test_cars_that_cannot_be_filled_get_all_that_they_can_take():
    stay = {"arrival_hour": 15, "departure_hour": 20, "arrival_soc": 0.1, "departure_soc": 1}
    row = played(islanded_at_noon(CarPark(id=1, bus=1, p_max_mw=0.2, e_max_mwh=4, **stay)), "robust")
    assert row["shortfall_mwh"] == pytest.approx(3.6 - 5 * 0.2 * 0.9, abs=1e-3)


def test_a_shunt_leaves_an_unprotected_plan_at_even_odds():
    case = with_shunt(islanded_at_noon(load=UncertainSchedule(values=[1], spread=0.1)), shunt_mw=0.2)
    table = assess_budgets(case, [{}], samples=2000)
    assert table.loc[0, ["underestimated", "extra_shedding"]].tolist() == pytest.approx([0.5, 0.5], abs=0.06)


def test_one_dict_is_not_a_list_of_candidates():
    with pytest.raises(InputError, match="a list of dicts"):
        assess_budgets(islanded_at_noon(), {"load": 0.1})


def test_the_rule_holds_the_import_beside_a_capacitor():
    assert played(with_shunt(holding_its_import(), shunt_mvar=-0.3), "proportional")["missed"] == 0


def test_the_planned_cost_covers_every_period_of_a_changing_day():
    row = played(holding_its_import([1, 1, 1, 1.5] * 6), "feeder-misocp:scenarios=1")
    assert (row["planned_eur"], row["cost"]) == pytest.approx((350, 350), rel=1e-3) and row["solves"] >= 2


def test_a_feeder_unit_on_the_wrong_side_of_its_branch_is_refused():
    case = holding_its_import()
    backwards = case.grid.branches[0].replace(from_bus=1, to_bus=0)
    with pytest.raises(InputError, match="swap its ends"):
        case.replace(grid=case.grid.replace(branches=[backwards]))


def test_a_surplus_is_exported_where_curtailing_it_would_cost():
    case = islanded_at_noon(SOLAR, sun=Schedule(values=[1])).replace(prices=Prices())
    row = played(case, "robust")
    assert row["curtailed_mwh"] < 1e-3 and row["cost"] == pytest.approx(row["planned_eur"], abs=0.05)


def test_an_island_with_no_source_of_reactive_power_still_gets_a_plan():
    case = islanded_at_noon()
    row = played(case.replace(devices=[one for one in case.devices if one != UNIT]), "robust")
    assert row["cost"] == pytest.approx(row["planned_eur"], rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "outputs"), [({"ramp_mw_per_h": 0.25}, [0.25, 0.5, 0.75]), ({"start_eur": 1e4}, [0] * 3)]
)
def test_the_feeder_program_follows_ramps_and_start_costs(fields, outputs):
    case = holding_its_import()
    case = case.replace(devices=[LOAD, UNIT.replace(**fields), case.devices[-1]])
    assert simulate(case, "feeder-misocp:scenarios=1")["unit_mw"][1].tolist() == pytest.approx(outputs, abs=1e-4)


@pytest.mark.parametrize("policy", ["milp:horizon=24", "ac-mpc:horizon=24"])
def test_a_store_is_not_saved_for_after_the_episode(policy):
    """It holds enough to keep the agreed import for the whole day, but not for the day after too."""
    case = holding_its_import()
    store = Battery(id=0, bus=1, p_max_mw=1.2, e_max_mwh=30, initial_soc=1)
    case = case.replace(devices=[LOAD, store, case.devices[-1]], episode_steps=24)
    assert played(case, policy)["deviation_mw"] < 24 * 0.005


@pytest.mark.parametrize("policy", ["milp:horizon=2", "ac-mpc:horizon=2"])
def test_cars_are_ready_even_if_the_horizon_ends_before_they_leave(policy):
    stay = {"arrival_hour": 15, "departure_hour": 23, "arrival_soc": 0.1, "departure_soc": 0.9, "taper_soc": 0.6}
    assert (
        played(islanded_at_noon(CarPark(id=1, bus=1, p_max_mw=0.8, e_max_mwh=4, **stay)), policy)["shortfall_mwh"]
        < 1e-3
    )


@pytest.mark.parametrize("policy", ["misocp:horizon=2", "misocp:horizon=2,loss_weight=auto", "robust"])
@pytest.mark.parametrize("scale", [1, 0.005])
def test_a_negative_price_is_not_earned_by_invented_losses(policy, scale):
    """The line has no rating, so nothing else would bound them."""
    devices = LOAD.replace(p_mw=2 * scale, q_mvar=0), Shedding(id=1, load=1, eur_per_mwh=40)
    case = two_buses(
        *devices, r_pu=5e-3 / scale, episode_steps=24, **HOURLY | {"prices": Prices(energy_eur_per_mwh=-20)}
    )
    row = played(case, policy)
    assert row["shed_mwh"] < 1e-3 * scale and not row.get("loose_decisions")
    assert row.get("planned_eur", row["cost"]) == pytest.approx(row["cost"], rel=0.01)
