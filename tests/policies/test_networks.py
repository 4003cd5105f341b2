"""The network models as blocks on their own, in a one-period optimal power flow."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from anm_policies.networks import NETWORKS, network_model, polyhedral
from anm_policies.solvers import pyomo_solvers
from helpers import our_flow, random_grid


def dispatch(name, grid, demand, **options):
    """Serve the demand from the slack and from a dearer generator at the last bus. Returns the model and its cost."""
    network, model, node_of = network_model(name)(grid, **options), pyo.ConcreteModel(), grid._network.node_of
    model.p, model.q, model.grid = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(-0.5, 0.5)), pyo.Block()
    p, q = [0.0] * len(node_of), [0.0] * len(node_of)
    for bus, power in demand.items():
        p[node_of[bus]], q[node_of[bus]] = -power.real, -power.imag
    last = node_of[grid.buses[-1].id]
    p[last], q[last] = p[last] + model.p, q[last] + model.q
    network.build(model.grid, p, q)
    model.cost = pyo.Objective(expr=model.grid.import_mw + 2 * model.p)
    assert pyomo_solvers.solve(model, network.solver, 1e-5, 60) == (True, False)
    return network, model


def problem(seed, loops):
    rng = np.random.default_rng(seed)
    grid = random_grid(rng, 5, loops, band=(0.985, 1.05), rating=4)
    return grid, {bus: complex(rng.uniform(0.3, 0.7), 0.15) * (1 + 2 * (bus == 4)) for bus in range(1, 5)}


@pytest.mark.parametrize(("seed", "loops"), [(0, 0), (1, 0), (2, 0), (3, 1), (4, 2)])
def test_the_relaxations_nest(seed, loops):
    costs = {
        name: pyo.value(dispatch(name, *problem(seed, loops))[1].cost)
        for name in NETWORKS
        if name not in ("linear", "cosine")
    }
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
    network, model = dispatch(name, grid, demand)
    power = {bus: -value for bus, value in demand.items()}
    power[4] += complex(model.p.value, model.q.value)
    _, flows = our_flow(grid, power)
    assert abs(network.invented_losses_mw(model.grid) or 0) < 1e-4
    assert network.vm_pu(model.grid) == pytest.approx(np.abs(flows.voltage), abs=1e-5)
    assert pyo.value(model.grid.losses_mw) == pytest.approx(flows.losses_mw, abs=1e-4)
    assert flows.loading_percent.max() < 100.02


@pytest.mark.parametrize("name", ["ac", "distflow", "cone"])
def test_a_current_limit_binds_where_the_ac_flow_has_it(name):
    grid, demand = problem(0, loops=0)
    first, *others = grid.branches
    grid = grid.replace(
        branches=[first.replace(rating_mva=1.0, b_from_pu=0.2, ratio=1.01), *others],
        buses=[bus.replace(vm_min_pu=0.8, vm_max_pu=1.2) for bus in grid.buses],
    )
    _, model = dispatch(name, grid, demand)
    power = {bus: -value + (bus == 4) * complex(model.p.value, model.q.value) for bus, value in demand.items()}
    assert our_flow(grid, power)[1].loading_percent[0] == pytest.approx(100, abs=0.05)


def test_the_linear_model_is_near_the_ac_flow_behind_a_phase_shift():
    grid, demand = problem(1, loops=0)
    grid = grid.replace(branches=[branch.replace(shift_degree=150) for branch in grid.branches])
    network, model = dispatch("linear", grid, demand)
    power = {bus: -value + (bus == 4) * complex(model.p.value, model.q.value) for bus, value in demand.items()}
    assert network.vm_pu(model.grid) == pytest.approx(np.abs(our_flow(grid, power)[1].voltage), abs=3e-3)
    assert pyo.value(model.grid.losses_mw) == 0


@pytest.mark.parametrize("degree", [2, 3, 6, 8])
def test_the_polyhedron_lies_between_the_circle_and_its_error_bound(degree):
    angles = np.append(np.random.default_rng(0).uniform(-np.pi, np.pi, 12), [0, np.pi / 2**degree])
    model = pyo.ConcreteModel()
    model.rows, model.folds = pyo.ConstraintList(), pyo.VarList()
    norms = [polyhedral.outer_norm(model, np.cos(angle), np.sin(angle), degree) for angle in angles]
    model.total = pyo.Objective(expr=sum(norms))
    pyomo_solvers.solve(model, "highs", 0, 60)
    least, bound = np.array([pyo.value(norm) for norm in norms]), np.cos(np.pi / 2**degree)
    assert (least <= 1 + 1e-9).all() and (least >= bound - 1e-9).all()
    assert least[-2:] == pytest.approx([bound, 1])


@pytest.mark.parametrize(("accuracy", "degree"), [(0.083, 3), (0.082, 4), (1.21e-3, 6), (1e-4, 8), (3e-7, 12)])
def test_the_degree_is_the_least_that_reaches_the_accuracy(accuracy, degree):
    assert polyhedral.degree_for(accuracy) == degree
