"""Small cases, and pandapower as the independent oracle."""

import functools
import subprocess
import sys
from pathlib import Path

import numpy as np

import anm_gym
from anm_gym import Battery, Branch, Bus, Case, Edge, FixedGenerator, Generator, Grid, Load, Schedule, Service, Slack
from anm_gym.grid.network import network_of
from anm_gym.simulator.chance import episode_keys
from anm_gym.simulator.layout import layout_of
from anm_gym.simulator.simulator import Simulator
from anm_gym.simulator.transition import PHYSICAL

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "anm_benchmarks"]

case_of = functools.cache(anm_gym.load_case)


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def random_grid(rng, buses, loops=0, transformers=True, band=(0.9, 1.1), rating=None):
    """A random tree with some more branches. Only a tree gets phase shifts, which in a loop would drive a current."""
    ends = [(int(rng.integers(max(0, bus - 4), bus)), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(loops)]
    branches = []
    for number, (start, end) in enumerate(ends):
        fields = {"r_pu": rng.uniform(0.001, 0.01), "x_pu": rng.uniform(0.001, 0.01), "rating_mva": rating}
        if transformers:
            fields |= {name: rng.uniform(0, 0.01) for name in ("b_from_pu", "b_to_pu")}
            fields |= {name: rng.uniform(0, 0.001) for name in ("g_from_pu", "g_to_pu")}
            if rng.random() < 0.25:
                fields |= {"ratio": rng.uniform(0.99, 1.01), "shift_degree": 0 if loops else rng.choice([0, 30, 150])}
        branches.append(Branch(id=number, from_bus=start, to_bus=end, **fields))
    shunts = rng.uniform(0, 0.01, (buses, 2)) * transformers
    return Grid(
        buses=[
            Bus(id=bus, vn_kv=10, vm_min_pu=band[0], vm_max_pu=band[1], shunt_mw=p, shunt_mvar=-q)
            for bus, (p, q) in enumerate(shunts)
        ],
        branches=branches,
        slacks=[Slack(bus=0, vm_pu=1.02)],
    )


def pandapower_flow(grid, power_by_bus):
    """The grid rebuilt from pandapower's own elements, and solved there. Returns complex voltages, and the net."""
    import pandapower as pp

    net, base = pp.create_empty_network(sn_mva=grid.base_mva), grid.base_mva
    for bus in grid.buses:
        pp.create_bus(net, 10, index=bus.id)
        if bus.shunt_mw or bus.shunt_mvar:
            pp.create_shunt(net, bus.id, bus.shunt_mvar, bus.shunt_mw)
    for branch in grid.branches:
        start, end, z = branch.from_bus, branch.to_bus, complex(branch.r_pu, branch.x_pu)
        if branch.ratio == 1 and not branch.shift_degree:
            ka = (branch.rating_mva or 1) / 10 / 3**0.5
            pp.create_line_from_parameters(net, start, end, 1, z.real * 100 / base, z.imag * 100 / base, 0, ka)
        else:
            pp.create_transformer_from_parameters(
                net, start, end, base, 10 * branch.ratio, 10, 100 * z.real, 100 * abs(z), 0, 0, branch.shift_degree
            )
        ends = (start, branch.g_from_pu, branch.b_from_pu, branch.ratio), (end, branch.g_to_pu, branch.b_to_pu, 1)
        for bus, g, b, ratio in ends:
            if g or b:
                pp.create_shunt(net, bus, -b * base / ratio**2, g * base / ratio**2)
    for slack in grid.slacks:
        pp.create_ext_grid(net, slack.bus, slack.vm_pu, slack.va_degree)
    power = np.array(list(power_by_bus.values()), dtype=complex)
    pp.create_sgens(net, list(power_by_bus), power.real, power.imag)
    pp.runpp(net, tolerance_mva=1e-11, max_iteration=50, init="dc", numba=False, lightsim2grid=False)
    return net.res_bus["vm_pu"] * np.exp(1j * np.radians(net.res_bus["va_degree"])), net


def our_flow(grid, power_by_bus):
    network = network_of(grid)
    power = np.zeros(network.nodes, dtype=complex)
    for bus, value in power_by_bus.items():
        power[network.node_of[bus]] += value
    flows = network.solve(power)
    return np.array([flows.voltage[network.node_of[bus.id]] for bus in grid.buses]), flows


def two_buses(*devices, rating_mva=None, r_pu=1e-3, processes=None, **fields):
    """A slack, a line, and bus 1, where every process is a constant 1 unless it is given."""
    grid = Grid(
        buses=[Bus(id=0, vn_kv=10), Bus(id=1, vn_kv=10)],
        branches=[Branch(id="line", from_bus=0, to_bus=1, r_pu=r_pu, x_pu=r_pu, rating_mva=rating_mva)],
        slacks=[Slack(bus=0)],
    )
    constants = {name: Schedule(values=[1]) for name in ("load", "wind")}
    return Case(grid=grid, devices=devices, processes=constants | (processes or {}), **fields)


@functools.cache
def mixed_case(step_minutes=15):
    """Every kind of device behind a phase-shifting transformer, congested when the wind blows."""
    grid = Grid(
        buses=[Bus(id="hv", vn_kv=110), *(Bus(id=bus, vn_kv=20, vm_min_pu=0.93, vm_max_pu=1.05) for bus in "abc")],
        branches=[
            Branch(
                id="t", from_bus="hv", to_bus="a", r_pu=2e-4, x_pu=4e-3, ratio=0.985, shift_degree=150, rating_mva=9
            ),
            Branch(id="ab", from_bus="a", to_bus="b", r_pu=3e-3, x_pu=2e-3, b_from_pu=0.02, b_to_pu=0.02, rating_mva=8),
            Branch(id="bc", from_bus="b", to_bus="c", r_pu=5e-3, x_pu=3e-3, rating_mva=8),
        ],
        slacks=[Slack(bus="hv")],
    )
    chp_region = {"upper_edge": Edge(intercept_mvar=1, slope=0.3), "lower_edge": Edge(intercept_mvar=0.6, slope=0.2)}
    devices = [
        Load(id="town", bus="b", p_mw=2.5, q_mvar=0.6),
        Load(id="farm", bus="c", p_mw=1, q_mvar=0.2),
        Service(id="cold store", load="farm", signal_mw=[-0.3, -0.3, 0.2, 0.2, 0.2], fee_eur=0.3),
        Generator(
            id="wind", bus="c", p_max_mw=8, process="wind", q_min_mvar=-1, q_max_mvar=1, surcharge_eur_per_mwh=60
        ),
        Generator(
            id="chp",
            bus="b",
            p_max_mw=2,
            process="heat",
            q_min_mvar=-0.5,
            q_max_mvar=0.8,
            price_eur_per_mwh=90,
            **chp_region,
        ),
        FixedGenerator(id="roofs", bus="b", p_max_mw=1, process="sun"),
        Battery(id="store", bus="c", p_max_mw=1, e_max_mwh=2, charge_efficiency=0.9, wear_eur_per_mwh=1),
    ]
    processes = {name: anm_gym.load_process(name).at_step(step_minutes) for name in ("wind", "sun", "load")}
    processes["heat"] = Schedule(values=[1, 0.5, 0.8])
    return Case(name="mixed", grid=grid, devices=devices, processes=processes, step_minutes=step_minutes)


def windy_states(case, count, seed=0):
    """States of one episode each, at night, with some services running: the windiest of several times as many."""
    rng, simulator, layout = np.random.default_rng(seed), Simulator(case, 4 * count), layout_of(case)
    simulator.reset(episode_keys([seed], range(4 * count), "train"))
    for _ in range(8):
        simulator.batch.actions[:] = layout.idle_action
        activate = simulator.batch.actions[:, layout.action_slices["activate"]]
        activate[:] = rng.random(activate.shape) < 0.04
        simulator.step(PHYSICAL)
    rows = np.argsort(-simulator.state().potential_mw.sum(axis=1), kind="stable")[:count]
    return [simulator.state(int(row), show_future=True) for row in rows]


def started(policy, case, seed=0):
    from anm_policies import make_policy

    policy = make_policy(policy)
    policy.reset(case, np.random.default_rng(seed))
    return policy
