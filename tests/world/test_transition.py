"""The decision process, against hand calculations and pandapower."""

from collections import defaultdict

import numpy as np
import pytest

from anm_gym import (
    Action,
    ANMEnv,
    Battery,
    Edge,
    FixedGenerator,
    Generator,
    InputError,
    Load,
    Prices,
    Schedule,
    Service,
)
from helpers import case_of, pandapower_flow, two_buses


def run(case, *actions):
    env = ANMEnv(case)
    env.reset(seed=0)
    outcomes = []
    for action in actions:
        _, reward, _, _, info = env.step(env.encode(action))
        outcomes.append((env.state, info | {"reward": reward}))
    return outcomes


def farm(**fields):
    edge = Edge(intercept_mvar=6.8, slope=0.24)
    region = {"q_min_mvar": -5, "q_max_mvar": 5, "upper_edge": edge, "lower_edge": edge}
    return Generator(**{"id": 0, "bus": 1, "p_max_mw": 20, "process": "wind"} | region | fields)


@pytest.mark.parametrize("name", ["case5:generation_scale=1.5", "case33", "case77:generation_scale=1.5"])
def test_the_reward_recomputed_from_pandapower(name):
    case, rng = case_of(name), np.random.default_rng(0)
    env, checked = ANMEnv(case), defaultdict(int)
    env.reset(seed=0)
    for step in range(5000):
        if step % 100 == 99:
            env.reset()
        could_start, action = env.state.can_activate, rng.uniform(-1, 1, env.action_space.shape)
        action[env.action_slices["cap_mw"]] = rng.uniform(0.7, 1)
        action[env.action_slices["q_mvar"]] *= 0.4
        _, reward, _, _, info = env.step(action)
        if checked[info["insecure"]] < 2:
            checked[info["insecure"]] += 1
            fired = could_start & (action[env.action_slices["activate"]] > 0.5)
            assert reward == pytest.approx(reward_by_hand(case, env.state, fired), rel=1e-6, abs=1e-3)
        if min(checked[True], checked[False]) == 2:
            return
    pytest.fail("Both secure and insecure periods must occur.")


def reward_by_hand(case, state, fired):
    power, loads = defaultdict(complex), {load.id: load for load in case.loads}
    for load, level in zip(case.loads, state.history("load")[:, -1], strict=True):
        power[load.bus] -= level * complex(load.p_mw, load.q_mvar)
    for service, left in zip(case.services, state.periods_left.astype(int), strict=True):
        load = loads[service.load]
        power[load.bus] += service.signal_mw[-left] * (1 + 1j * load.q_mvar / load.p_mw) if left else 0
    for solar in case._devices_of(FixedGenerator):
        power[solar.bus] += state.history("sun")[0, -1] / 1000 * solar.p_max_mw * (1 + 0.2031j)
    speed, curtailed = state.history("wind")[0, -1], 0
    for wind, cap, q in zip(case.generators, state.cap_mw, state.q_mvar, strict=True):
        potential = wind.p_max_mw * min(0.005 * (speed - 3.5) ** 3, 1) if 3.5 <= speed <= 25 else 0
        power[wind.bus] += min(cap, potential) + 1j * q
        curtailed += potential - min(cap, potential)
    voltage, net = pandapower_flow(case.grid, power)
    price = case.prices.energy_eur_per_mwh[state.period // 4]
    band = np.array([(bus.vm_min_pu, bus.vm_max_pu) for bus in case.grid.buses])
    outside = np.abs(voltage.abs() - np.clip(voltage.abs(), *band.T)).sum()
    overload = np.maximum(net.res_line["loading_percent"] / 100 - 1, 0) @ [b.rating_mva for b in case.grid.branches]
    assert state.import_mw == pytest.approx(net.res_ext_grid["p_mw"].sum(), abs=1e-6)
    cost = price * (curtailed + net.res_line["pl_mw"].sum()) / 4 + fired @ [s.fee_eur for s in case.services]
    return -cost - 1e4 * outside - (1e4 if case.name == "case77" else 100) * overload


@pytest.mark.parametrize(
    ("cap", "q", "output", "delivered_q"),
    [(20, 0, 20, 0), (7, 0, 7, 0), (20, 2, 20, 2), (20, 4.4, 10, 4.4), (20, -9, 7.5, -5), (0, 5, 0, 5), (-3, 0, 0, 0)],
)
def test_reactive_power_has_priority(cap, q, output, delivered_q):
    [(state, info)] = run(two_buses(farm()), Action(cap_mw=cap, q_mvar=q))
    assert (state.output_mw[0], state.q_mvar[0]) == pytest.approx((output, delivered_q), abs=1e-5)
    assert info["curtailment_eur"] == pytest.approx(45 * (20 - output) / 4, abs=1e-4)


def test_an_asymmetric_region_and_a_price_of_its_own():
    chp = farm(lower_edge=Edge(intercept_mvar=3, slope=0.1), price_eur_per_mwh=80, surcharge_eur_per_mwh=20)
    (up, _), (down, info), (beyond, _) = run(two_buses(chp), *(Action(q_mvar=q) for q in (2, -2, -5)))
    assert (up.output_mw[0], down.output_mw[0], beyond.q_mvar[0]) == pytest.approx((20, 10, -3), abs=1e-5)
    assert info["curtailment_eur"] == pytest.approx(100 * 10 / 4, abs=1e-3)


@pytest.mark.parametrize(("speed", "share"), [(3, 0), (6, 0.078125), (12, 1), (25, 1), (25.1, 0)])
def test_the_wind_curve(speed, share):
    [(state, _)] = run(two_buses(farm(), processes={"wind": Schedule(values=[speed], unit="m/s")}), Action())
    assert state.potential_mw[0] == pytest.approx(20 * share)


def test_a_service_runs_its_signal_and_ignores_calls_while_busy():
    service = Service(id=0, load="a", signal_mw=[0.3, 0.1, -0.4], fee_eur=2)
    outcomes = run(two_buses(Load(id="a", bus=1, p_mw=2, q_mvar=1), service, r_pu=1e-7), *[Action(activate=True)] * 6)
    assert [state.periods_left[0] for state, _ in outcomes] == [3, 2, 1, 0, 3, 2]
    assert [info["activation_eur"] for _, info in outcomes] == [2, 0, 0, 0, 2, 0]
    assert [info["can_activate"][0] for _, info in outcomes] == [False, False, False, True, False, False]
    consumed = np.array([1.7, 1.9, 2.4, 2, 1.7, 1.9])
    assert [state.import_mw for state, _ in outcomes] == pytest.approx(consumed, abs=1e-5)
    assert [state.import_mvar for state, _ in outcomes] == pytest.approx(consumed / 2, abs=1e-5)


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_every_energy_follows_the_step_length(minutes):
    battery = Battery(id=0, bus=1, p_max_mw=1, e_max_mwh=10, charge_efficiency=0.9, wear_eur_per_mwh=3)
    case = two_buses(farm(), battery, step_minutes=minutes, prices=Prices(energy_eur_per_mwh=[40]))
    [(state, info)] = run(case, Action(cap_mw=10, battery_mw=-1))
    hours = minutes / 60
    assert state.battery_mwh[0] == pytest.approx(5 + 0.9 * hours)
    assert (info["curtailed_mwh"], info["storage_eur"]) == pytest.approx((10 * hours, (0.1 * 40 + 3) * hours))
    assert info["losses_mwh"] == pytest.approx((9 + state.import_mw) * hours)
    assert info["cost_eur"] == pytest.approx(info["curtailment_eur"] + info["losses_eur"] + info["storage_eur"])


def test_a_battery_stops_at_its_limits():
    battery = Battery(
        id=0, bus=1, p_max_mw=2, e_min_mwh=0.2, e_max_mwh=1.2, charge_efficiency=0.8, discharge_efficiency=0.5
    )
    outcomes = run(two_buses(battery), *(Action(battery_mw=mw) for mw in (-9, -2, -2, 1, 2, 2)))
    assert [state.battery_mw[0] for state, _ in outcomes] == pytest.approx([-2, -0.5, 0, 1, 1, 0])
    assert [state.battery_mwh[0] for state, _ in outcomes] == pytest.approx([1.1, 1.2, 1.2, 0.7, 0.2, 0.2])


def test_a_failed_flow_is_charged_and_leaves_no_trace():
    case = two_buses(farm(), Load(id=0, bus=1, p_mw=20), r_pu=0.1)
    (_, before), (state, failed), (_, after) = run(case, Action(), Action(cap_mw=0), Action())
    assert failed["flow_failed"] and failed["insecure"] and failed["penalty_eur"] == case.prices.failed_flow_eur
    assert np.abs(state.observation).max() <= 1
    assert after["reward"] == before["reward"] and not after["insecure"]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (lambda: Load(id=3, bus=5, p_mw=1), "Load 3: Unknown bus 5. Valid: 0, 1"),
        (lambda: Load(id=3, bus=1, p_mw=1, process="lod"), "Did you mean 'load'"),
        (lambda: Service(id=3, load=8, signal_mw=[1, -1]), "Service 3: Unknown load 8"),
        (lambda: Service(id=3, load=8, signal_mw=[1, -0.5]), "must sum to zero"),
        (lambda: farm(process="megawatts"), "not per unit of capacity"),
    ],
)
def test_a_bad_device_is_named(device, message):
    with pytest.raises(InputError, match=message):
        two_buses(device(), processes={"megawatts": Schedule(values=[15])})
