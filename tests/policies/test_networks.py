"""The network models on their own, in a one-period optimal power flow."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from anm_gym import Prices
from anm_gym.grid.network import network_of
from anm_policies.formulation.injections import Injection
from anm_policies.formulation.networks import NETWORKS, polyhedral
from anm_policies.formulation.networks.base import NetworkModel
from anm_policies.formulation.networks.distflow import Candidates
from anm_policies.formulation.networks.grid_data import GridData
from anm_policies.solvers import pyomo_solvers
from anm_policies.solvers.expressions import Affine
from anm_policies.solvers.matrices import SolveLimits
from anm_policies.solvers.program import Program
from helpers import our_flow, random_grid


class Dispatch(NamedTuple):
    network: NetworkModel
    x: np.ndarray
    cost: float
    power: dict
    built: list


def dispatch(name, grid, demand, prices=None, most_mw=10, building_costs=None):
    """Serve the demand from the slack and from a dearer generator at the last bus. `None` if that cannot be done."""
    program, node_of, last = Program(), network_of(grid).node_of, grid.buses[-1].id
    p, q = program.variable((1, 1), 0, most_mw), program.variable((1, 1), -most_mw / 20, most_mw / 20)
    loads = -np.array(list(demand.values()))
    injections = [
        Injection(np.array([node_of[bus] for bus in demand]), Affine.of(loads.real), Affine.of(loads.imag)),
        Injection(np.array([node_of[last]]), p, q),
    ]
    costs = building_costs or {}
    built = program.variable((len(costs),), 0, 1, integer=True)
    options = {"candidates": Candidates(np.array(list(costs)), built, np.full(len(costs), 5.0))} if costs else {}
    network = NETWORKS[name](program, GridData(grid, prices), 1, injections, **options)
    cost = network.import_mw + 2 * p[0] + network.penalty_eur + (built * np.array(list(costs.values()))).sum(axis=0)
    matrices = program.matrices(program.total(cost))
    x, timed_out, _ = pyomo_solvers.solve(
        matrices, "highs" if network.is_linear else "scip_direct", SolveLimits(1e-5, 60)
    )
    assert not timed_out
    if x is None:
        return None
    power = {
        bus: -value + (bus == last) * complex(p.value(x).item(), q.value(x).item()) for bus, value in demand.items()
    }
    return Dispatch(network, x, matrices.objective(x), power, built.value(x).round().tolist())


def problem(seed, loops):
    rng = np.random.default_rng(seed)
    grid = random_grid(rng, 5, loops, band=(0.985, 1.05), rating=4)
    return grid, {bus: complex(rng.uniform(0.3, 0.7), 0.15) * (1 + 2 * (bus == 4)) for bus in range(1, 5)}


@pytest.mark.parametrize(("seed", "loops"), [(0, 0), (1, 0), (2, 0), (3, 1), (4, 2)])
def test_the_relaxations_nest(seed, loops):
    costs = {name: dispatch(name, *problem(seed, loops)).cost for name in NETWORKS if name not in ("linear", "cosine")}
    chain = [costs[name] for name in ("ac", "distflow", "polyhedral", "taylor-hover", "flow")]
    assert all(tighter >= looser - 2e-4 for tighter, looser in itertools.pairwise(chain))
    assert costs["cone"] == pytest.approx(costs["distflow"], abs=1e-3)
    assert costs["polyhedral"] == pytest.approx(costs["distflow"], abs=5e-3)
    assert costs["distflow"] > costs["taylor-hover"] + 0.01
    if not loops:
        assert costs["ac"] == pytest.approx(costs["distflow"], abs=5e-4)


@pytest.mark.parametrize(("name", "loops"), [("ac", 0), ("ac", 2), ("distflow", 0), ("cone", 0)])
@pytest.mark.parametrize("seed", range(2))
def test_a_tight_solution_replays_in_the_ac_flow(name, loops, seed):
    grid, demand = problem(seed, loops)
    network, x, _, power, _ = dispatch(name, grid, demand)
    _, flows = our_flow(grid, power)
    assert name == "ac" or abs(network.invented_losses_mw(x)) < 1e-4
    assert network.vm_pu(x)[0] == pytest.approx(np.abs(flows.voltage), abs=1e-5)
    assert network.losses_mw.value(x)[0] == pytest.approx(flows.losses_mw, abs=1e-4)
    assert flows.loading_percent.max() < 100.02


@pytest.mark.parametrize("name", ["ac", "distflow", "cone"])
def test_a_current_limit_binds_where_the_ac_flow_has_it(name):
    grid, demand = problem(0, loops=0)
    first, *others = grid.branches
    grid = grid.replace(
        branches=[first.replace(rating_mva=1.0, b_from_pu=0.2, ratio=1.01), *others],
        buses=[bus.replace(vm_min_pu=0.8, vm_max_pu=1.2) for bus in grid.buses],
    )
    power = dispatch(name, grid, demand).power
    assert our_flow(grid, power)[1].loading_percent[0] == pytest.approx(100, abs=0.05)


def test_the_linear_model_is_near_the_ac_flow_behind_a_phase_shift():
    grid, demand = problem(1, loops=0)
    grid = grid.replace(branches=[branch.replace(shift_degree=150) for branch in grid.branches])
    network, x, _, power, _ = dispatch("linear", grid, demand)
    assert network.vm_pu(x)[0] == pytest.approx(np.abs(our_flow(grid, power)[1].voltage), abs=3e-3)
    assert network.losses_mw.value(x) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("name", "error"), [("ac", 1e-3), ("distflow", 0.05), ("cone", 0.05), ("polyhedral", 0.05)])
@pytest.mark.parametrize("seed", range(2))
def test_priced_limits_cost_what_the_reward_charges(name, error, seed):
    """Nothing can be controlled, and a coupled bus, a rating of the far end and a loading limit all count."""
    grid, demand = problem(seed, loops=0)
    loading = our_flow(grid, {bus: -value for bus, value in demand.items()})[1].loading_percent[0]
    first = grid.branches[0].replace(rating_mva=6, to_rating_mva=4, max_loading_percent=0.95 * loading)
    buses = [bus.replace(vm_min_pu=1.015, vm_max_pu=1.018) for bus in grid.buses]
    grid = grid.replace(branches=[first, *grid.branches[1:]], buses=[buses[3].replace(id=9), *buses], couplers=[(9, 3)])
    prices = Prices(voltage_eur_per_pu=700, overload_eur_per_mva=90)
    network, x, _, power, _ = dispatch(name, grid, demand, prices, most_mw=0)
    flows = our_flow(grid, power)[1]
    assert flows.overload_mva > 0.05 and flows.voltage_violation_pu > 0.01
    assert network.violations.overload_mva.value(x).sum() == pytest.approx(flows.overload_mva, rel=error)
    expected = 700 * flows.voltage_violation_pu + 90 * flows.overload_mva
    assert network.penalty_eur.value(x) == pytest.approx(expected, rel=error)
    assert dispatch(name, grid, demand, most_mw=0) is None


@pytest.mark.parametrize("name", NETWORKS)
def test_dear_prices_act_as_hard_limits(name):
    grid, demand = problem(0, loops=0)
    grid = grid.replace(branches=[branch.replace(rating_mva=2) for branch in grid.branches])
    dear = Prices(voltage_eur_per_pu=1e4, overload_eur_per_mva=1e3)
    hard, priced = dispatch(name, grid, demand), dispatch(name, grid, demand, dear)
    # The two models whose limits are polygons on power allow for the highest voltage, which is then far higher.
    is_looser = name in ("flow", "taylor-hover")
    assert priced.cost <= hard.cost + 1e-3 if is_looser else priced.cost == pytest.approx(hard.cost, abs=1e-3)


@pytest.mark.parametrize("name", ["distflow", "polyhedral", "taylor-hover"])
@pytest.mark.parametrize("seed", range(3))
def test_candidate_branches_are_chosen_as_by_enumeration(name, seed):
    grid, demand = problem(seed, loops=3)
    grid = grid.replace(branches=[branch.replace(rating_mva=1.5) for branch in grid.branches])
    costs = dict(zip((4, 5, 6), np.random.default_rng(seed).uniform(0.01, 0.3, 3), strict=True))
    totals = {}
    for choice in itertools.product((0, 1), repeat=3):
        kept = [branch for branch in grid.branches if branch.id < 4 or choice[branch.id - 4]]
        if found := dispatch(name, grid.replace(branches=kept), demand):
            totals[choice] = found.cost + np.dot(choice, list(costs.values()))
    chosen = dispatch(name, grid, demand, building_costs=costs)
    assert len(totals) > 1 and chosen.cost == pytest.approx(min(totals.values()), abs=2e-3)
    assert totals[tuple(chosen.built)] == pytest.approx(chosen.cost, abs=2e-3)


@pytest.mark.parametrize("degree", [2, 3, 6, 8])
def test_the_polyhedron_lies_between_the_circle_and_its_error_bound(degree):
    angles = np.append(np.random.default_rng(0).uniform(-np.pi, np.pi, 12), [0, np.pi / 2**degree])
    program = Program()
    norms = polyhedral.outer_norm(program, Affine.of(np.cos(angles)), Affine.of(np.sin(angles)), degree)
    solution = pyomo_solvers.solve(program.matrices(program.total(norms)), "highs", SolveLimits(0, 60))
    least, bound = norms.value(solution.x), np.cos(np.pi / 2**degree)
    assert (least <= 1 + 1e-9).all() and (least >= bound - 1e-9).all()
    assert least[-2:] == pytest.approx([bound, 1])


@pytest.mark.parametrize(("accuracy", "degree"), [(0.083, 3), (0.082, 4), (1.21e-3, 6), (1e-4, 8), (3e-7, 12)])
def test_the_degree_is_the_least_that_reaches_the_accuracy(accuracy, degree):
    assert polyhedral.degree_for(accuracy) == degree
