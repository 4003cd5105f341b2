import sys

import numpy as np
import pytest

from anm_benchmarks import simulate
from anm_gym import Action, CarPark, Dispatchable, Load, Outage, Schedule, Shedding, Supply, UncertainSchedule
from anm_gym.fitting.statistics import simulate_days
from anm_policies import Policy
from helpers import ROOT, case_of, two_buses

sys.path.append(str(ROOT / "scripts"))
from microgrid_studies import PUBLISHED, replay


class Script(Policy):
    def __init__(self, actions):
        self.actions = actions

    def act(self, state):
        return self.actions[state.step]


def play(case, *actions):
    return simulate(case, Script(actions), steps=len(actions))


def test_a_unit_ramps_starts_and_runs_down_before_it_stops():
    costs = {"eur_per_mwh": 40, "eur_per_mw2_h": 4, "running_eur_per_h": 8, "start_eur": 70, "stop_eur": 5}
    unit = Dispatchable(id=0, bus=1, p_min_mw=0.5, p_max_mw=3, q_max_mvar=1, ramp_mw_per_h=4, **costs)
    tables = play(two_buses(unit), *[Action(unit_on=True, unit_mw=9, unit_mvar=2)] * 3, *[Action(unit_mvar=2)] * 4)
    p_mw = np.array([1, 2, 3, 2, 1, 0, 0])
    assert tables["unit_mw"][0].tolist() == pytest.approx(p_mw) and tables["unit_mvar"][0].tolist() == [1] * 5 + [0] * 2
    expected = (8 * (p_mw > 0) + 40 * p_mw + 4 * p_mw**2) / 4 + [70, 0, 0, 0, 0, 5, 0]
    assert tables["totals"]["generation_eur"].tolist() == pytest.approx(expected)


def test_cars_charge_only_while_present_taper_and_pay_for_a_shortfall():
    park = CarPark(
        id=0,
        bus=1,
        p_max_mw=1,
        e_max_mwh=2,
        arrival_hour=1,
        departure_hour=4,
        arrival_soc=0.2,
        departure_soc=1,
        taper_soc=0.5,
        efficiency=0.5,
    )
    tables = play(two_buses(park, step_minutes=60), *[Action(car_park_mw=-1)] * 5)
    charging, energy = -tables["car_park_mw"][0].to_numpy(), tables["car_park_mwh"][0].to_numpy()
    assert charging[[0, 1, 4]].tolist() == [0, 1, 0] and energy[:4] == pytest.approx(0.4 + np.cumsum(charging[:4]) / 2)
    assert charging[2:4] == pytest.approx((1 - energy[2:4] / 2) / (1 - 0.5))
    assert tables["totals"]["penalty_eur"].tolist() == pytest.approx([0, 0, 0, 600 * (2 - energy[3]), 0])


def test_an_island_pays_for_what_it_lacks_and_spills_a_surplus():
    devices = (
        Load(id=0, bus=1, p_mw=2),
        Shedding(id=0, load=0, eur_per_mwh=500),
        Supply(id=0, unserved_eur_per_mwh=600),
        Dispatchable(id=0, bus=1, p_max_mw=3),
    )
    processes = {"price": Schedule(values=[50]), "outage": Outage(start_hour=1, end_hour=4)}
    actions = Action(shed_mw=-1), Action(shed_mw=0.5), Action(shed_mw=9), Action(unit_on=True, unit_mw=3)
    totals = play(two_buses(*devices, processes=processes, step_minutes=60, r_pu=1e-8), *actions)["totals"]
    expected = {"import_eur": [100, 0, 0, 0], "shedding_eur": [0, 1150, 1000, 0], "imbalance_mwh": [0, 1.5, 0, -1]}
    for name, values in expected.items():
        assert totals[name].tolist() == pytest.approx(values, abs=1e-3)


def test_an_outage_is_one_window_whose_ends_are_uniform_and_independent():
    days = simulate_days(Outage(start_hour=17, end_hour=20, early_minutes=30, late_minutes=20), 144, 1, 6000)[::2]
    first, last = days.argmax(axis=1), 143 - days[:, ::-1].argmax(axis=1)
    assert (days.sum(axis=1) == last - first + 1).all()
    assert np.bincount((first - 100) * 3 + last - 120) == pytest.approx([500] * 12, abs=80)
    assert not np.nanmax(simulate_days(Outage(start_hour=17, end_hour=17, early_minutes=30), 144, 1, 50))


@pytest.mark.parametrize(("law", "deviation"), [("uniform", 0.1 / 3**0.5), ("normal", 0.1)])
def test_a_forecasts_errors_have_their_law_and_no_memory(law, deviation):
    errors = simulate_days(UncertainSchedule(values=[2, 4], spread=0.1, law=law), 2, 1, 20_000)[::2] / [2, 4] - 1
    assert np.cov(errors.T) == pytest.approx(deviation**2 * np.eye(2), abs=3e-4) and abs(errors.mean()) < 2e-3


def test_the_substitute_profiles_have_the_published_totals():
    case = case_of("microgrid-schedule:load_error=0,sun_error=0,price_error=0,outage=planned")
    tables = simulate(case)
    demand_mwh, islanded = tables["load_mw"].sum(axis=1) / 6, tables["islanded"]["utility"]
    assert (demand_mwh.sum(), demand_mwh[islanded].sum(), islanded.sum()) == pytest.approx((206, 33.89, 18), rel=2e-3)
    assert case.processes["price"].bounds == (51.5, 85.1)


def test_the_feeder_without_generation_has_the_reference_flow():
    totals = simulate("feeder-flow:load_error=0,sun_forecast=0", steps=1)
    assert (totals["totals"]["losses_mwh"].iloc[0], totals["vm_pu"].min(axis=None)) == pytest.approx(
        (0.44206, 0.86746), abs=1e-5
    )


@pytest.mark.parametrize(
    ("scenarios", "sun", "outputs", "import_kw", "lowest_pu", "losses_kw"),
    [
        (1, 0.7, [523.7 + 455.1j, 0, 235.1 + 350j], 2500, 0.9019, 156.3),
        (10, 0.7, [476.1 + 147.3j, 359.5 + 400j, 284.9 + 350j], 2500, 0.9119, 118.0),
        (1, 1, [450 + 446.0j, 0, 230 + 348.1j], 2352.5, 0.9067, 140.0),
        (10, 1, [450 + 142.2j, 270 + 400j, 230 + 350j], 2453.7, 0.9144, 111.2),
    ],
)
def test_the_published_set_points_replay_to_the_reference_values(
    scenarios, sun, outputs, import_kw, lowest_pu, losses_kw
):
    state, info = replay(
        f"feeder-flow:study=voltage,load_error=0,sun_error=0,sun_forecast={sun}", PUBLISHED[scenarios], samples=1
    )
    assert 1000 * (state.feeder_mw + 1j * state.feeder_mvar)[0] == pytest.approx(outputs, abs=0.08)
    assert 1000 * np.ravel([state.import_mw, state.import_mvar, info["losses_mwh"]]) == pytest.approx(
        [import_kw, 1500, losses_kw], abs=0.06
    )
    assert state.vm_pu.min() == pytest.approx(lowest_pu, abs=6e-5)


def test_the_published_set_points_have_their_shares_of_undervoltage():
    shares = [replay("feeder-flow:study=voltage", PUBLISHED[n], samples=10_000)[1]["insecure"].mean() for n in (1, 10)]
    assert shares[0] == pytest.approx(0.29, abs=0.025) and 0 < shares[1] < 0.003


@pytest.mark.parametrize(
    ("start", "end", "periods"),
    [(16.5, 17.5, 1), (17.5, 18.5, 1), (17.1, 17.2, 1), (0, 0.2, 1), (22, 23.9, 1), (9, 9, 0)],
)
def test_an_outage_between_whole_hours_keeps_its_length(start, end, periods):
    assert np.nansum(simulate_days(Outage(start_hour=start, end_hour=end), 24, days=2, chains=1)) == 2 * periods


def test_cars_that_leave_just_before_midnight_still_count_their_shortfall():
    stay = {"arrival_hour": 8, "departure_hour": 23.75, "arrival_soc": 0.1, "departure_soc": 0.9}
    case = two_buses(CarPark(id=0, bus=1, p_max_mw=1, e_max_mwh=4, **stay), step_minutes=60)
    assert simulate(case, steps=24)["totals"]["shortfall_mwh"].sum() == pytest.approx(3.2)
