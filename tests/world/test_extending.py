"""Kinds of device and process from outside the package."""

import ast
import json
import math
import os
from typing import ClassVar, Literal

import numpy as np
import pytest
from heat_store import HeatStore

import anm_gym
from anm_benchmarks import evaluate, simulate
from anm_gym import Action, Battery, Device, InputError, Load, Process, Service, load_case
from anm_gym.extending import ENERGY_PRICE, PERIOD, add_cost, exp, inject, maximum, sqrt, subroutine, uniforms, where
from anm_gym.interface import CaseView
from anm_policies import DeviceModel
from helpers import ROOT, cli, python, started, two_buses

EXAMPLE = ROOT / "examples" / "heat_store.py"
TANK = HeatStore(id="tank", bus=1, p_max_mw=2, e_max_mwh=6, demand_mw=0.5)


class Probe(Device):
    """A device with one action `x` and one state `y`, for the tests to give a step."""

    bus: int = 1

    def wire(self, wiring):
        slots = {"bus": wiring.bus(self.bus), "x": wiring.action("x", -3, 3), "y": wiring.state("y")}
        return slots | {"cost": wiring.cost("bill"), "power": 1.5}


def with_step(step):
    kind = type("Stepped", (Probe,), {"step": staticmethod(step), "__module__": __name__})
    return two_buses(kind(id=0))


class Sending:
    def __init__(self, **set_points):
        self.action = Action(**set_points)

    def act(self, state):
        return self.action


@subroutine
def doubled(x):
    return 2 * x


def all_operations(probe, memory):
    x = memory[probe.x]
    y = abs(x) ** probe.power + x**3 + 2**x + exp(-x) + where(x == 2, 10.0, 0.0) + where(x != 2, doubled(x), 0.0)
    y /= 2
    memory[probe.y] = y
    add_cost(memory, probe.cost, 1.0)


@pytest.mark.parametrize("x", [-1.7, 0, 2])
def test_a_step_takes_abs_powers_equality_and_exp(x):
    expected = (abs(x) ** 1.5 + x**3 + 2**x + math.exp(-x) + (10 if x == 2 else 2 * x)) / 2
    assert simulate(with_step(all_operations), Sending(x=x), steps=1)["y"].iloc[0, 0] == pytest.approx(expected)


def test_a_cost_is_discounted_whatever_its_name():
    row = evaluate(with_step(all_operations).replace(discount=0.5), ["no-control"], episodes=1, steps=3).episodes
    assert row["bill"].item() == pytest.approx(1.75)


def branching(probe, memory):
    if memory[probe.x] > 0:
        memory[probe.y] = 1.0


def with_numpy(probe, memory):
    memory[probe.y] = np.tanh(memory[probe.x])


def misspelt(probe, memory):
    memory[probe.y] = probe.powr


def plain_helper(probe, memory):
    memory[probe.y] = with_step(memory[probe.x])


def number_as_slot(probe, memory):
    memory[probe.power] = 1.0


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (branching, r"line \d+: `if memory\[probe.x\] > 0:`.*decides a branch"),
        (with_numpy, r"np.tanh"),
        (misspelt, "`wire` returns no entry 'powr'"),
        (plain_helper, "'with_step' is plain Python"),
        (number_as_slot, "not a slot"),
    ],
)
def test_a_step_that_cannot_compile_says_where_and_what_is_allowed(step, cause):
    with pytest.raises(InputError, match=f"Stepped.step: .*{cause}.*where\\(condition, a, b\\)") as caught:
        anm_gym.ANMEnv(with_step(step))
    assert len(str(caught.value)) < 700


@pytest.mark.parametrize(
    ("wire", "message"),
    [
        (lambda self, wiring: None, "must return a dict"),
        (lambda self, wiring: {"name": "text"}, "'text' for 'name'"),
        (lambda self, wiring: {"a": wiring.state("vm_pu")}, "'vm_pu' is taken"),
        (lambda self, wiring: {"a": wiring.cost("cost_eur")}, "'cost_eur' is taken"),
        (lambda self, wiring: {"a": wiring.total("return")}, "'return' is taken"),
        (lambda self, wiring: {"a": wiring.action("x", 0, 1)}, "no `step`"),
        (lambda self, wiring: {"a": wiring.state("../up")}, "not a plain name"),
        (lambda self, wiring: {"a": wiring.action("x", 1, 2)}, "give it a `default`"),
        (lambda self, wiring: {"a": wiring.action("x", 0, math.inf)}, "finite range"),
        (lambda self, wiring: {"a": wiring.state("load_mw")}, "exists already for that id"),
    ],
)
def test_a_faulty_wiring_is_named(wire, message):
    kind = type("Miswired", (Device,), {"wire": wire, "__module__": __name__})
    with pytest.raises(InputError, match=f"Miswired 0: .*{message}"):
        two_buses(Load(id=0, bus=1, p_mw=1), kind(id=0))


def slot_as_number(probe, memory):
    sent = probe.x
    inject(memory, probe.bus, -sent, 0.0)


def price_as_number(probe, memory):
    add_cost(memory, probe.cost, ENERGY_PRICE * memory[probe.x])


def cost_beside_the_reward(probe, memory):
    memory[probe.cost] += memory[probe.x]


def cost_of_nan(probe, memory):
    add_cost(memory, probe.cost, sqrt(memory[probe.x] - 1))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (slot_as_number, r"sent is a slot.*memory\[sent\]"),
        (price_as_number, "ENERGY_PRICE is a slot"),
        (cost_beside_the_reward, r"Use add_cost\(memory, probe.cost"),
        (cost_of_nan, "cost_eur, bill are not finite"),
    ],
)
def test_a_slip_that_compiles_is_still_caught(step, message):
    with pytest.raises(InputError, match=message):
        simulate(with_step(step), steps=1)


def test_a_bonus_above_a_threshold_is_found():
    class Bonus(Probe):
        @staticmethod
        def step(probe, memory):
            add_cost(memory, probe.cost, 3 * memory[probe.x] - 20 * maximum(memory[probe.x] - 2, 0.0))

    class BonusModel(DeviceModel):
        device: ClassVar = Bonus

        def build(self):
            x = self.decision("x", -3, 3)
            self.send("x", x)
            self.add_cost("bill", 3 * x - 20 * self.positive_part("above", x - 2))

    costs = evaluate(two_buses(Bonus(id=0)), ["milp", "ac-mpc"], episodes=1, steps=1).episodes["cost"]
    assert costs.tolist() == pytest.approx([-11, -11], abs=1e-3)


class LabelledLoad(Load):
    customer: str = ""


class LeakyBattery(Battery):
    leak_mw: float = 0.1

    @staticmethod
    def step(battery, memory):
        inject(memory, battery.bus, -0.1, 0.0)


def test_a_subclass_is_saved_as_itself(tmp_path):
    load = LabelledLoad(id=0, bus=1, p_mw=1, customer="dairy")
    case = two_buses(
        load, Service(id=0, load=0, signal_mw=[0.1, -0.1]), LeakyBattery(id=0, bus=1, p_max_mw=1, e_max_mwh=1)
    )
    case.save(tmp_path / "case.json")
    kinds = [device["kind"] for device in json.loads((tmp_path / "case.json").read_text())["devices"]]
    assert kinds == ["labelled-load", "service", "leaky-battery"] and load_case(tmp_path / "case.json") == case


def test_a_subclass_cannot_take_its_parents_kind():
    with pytest.raises(InputError, match="cannot have the kind 'battery'"):

        class Impostor(Battery):
            kind: Literal["battery"] = "battery"

    namesake = type("Battery", (Battery,), {"__module__": "theirs"})
    assert namesake(id=0, bus=1, p_max_mw=1, e_max_mwh=1).kind == "theirs.battery"
    with pytest.raises(InputError, match="leave `kind` out"):
        LabelledLoad(id=0, bus=1, p_mw=1, kind="load")


@pytest.mark.parametrize("policy", ["milp", "ac-mpc", "robust", "feeder-misocp", "random:safe=true"])
def test_an_optimiser_refuses_what_it_has_no_model_of(policy):
    with pytest.raises(InputError, match=r"LeakyBattery 7: .* would ignore leak_mw, its own `step`"):
        started(policy, two_buses(LeakyBattery(id=7, bus=1, p_max_mw=1, e_max_mwh=1)))
    with pytest.raises(InputError, match=r"Stepped 0: the optimisers have no model.*device = Stepped"):
        started(policy, with_step(all_operations))


def test_a_subclass_that_only_adds_a_label_is_planned_beside_its_parent():
    class NamedBattery(Battery):
        owner: str = ""

    sizes = {"bus": 1, "e_max_mwh": 9, "initial_soc": 1}
    devices = (
        NamedBattery(id="a", p_max_mw=0.5, **sizes),
        Load(id=0, bus=1, p_mw=4),
        Battery(id="b", p_max_mw=0.25, **sizes),
    )
    tables = simulate(two_buses(*devices, rating_mva=3), "ac-mpc", steps=1)
    assert tables["battery_mw"].iloc[0].to_dict() == pytest.approx({"a": 0.5, "b": 0.25})


def test_a_model_that_sends_no_action_is_an_error():
    class Silent(Probe):
        step = staticmethod(all_operations)

    class SilentModel(DeviceModel):
        device: ClassVar = Silent

    [error] = evaluate(two_buses(Silent(id=0)), ["milp"], episodes=1, steps=1).errors["error"]
    assert "SilentModel must `send` each action of its devices: x" in error


class Dice(Process):
    sides: int = 6
    order: ClassVar[int] = 1

    @property
    def bounds(self):
        return 1 / 6, 1.0

    def draw(self, history, clock, keys, steps, step_minutes):
        return np.ceil(self.sides * uniforms(keys, clock + np.arange(steps)[:, None])) / 6


class Lamp(Device):
    """It has no action, and so needs no model."""

    def wire(self, wiring):
        return {"bus": wiring.bus(1), "cost": wiring.cost("lamp_eur")}

    @staticmethod
    def step(lamp, memory):
        inject(memory, lamp.bus, -0.1 * memory[PERIOD], 0.0)
        add_cost(memory, lamp.cost, 2.0)


def test_a_process_of_ones_own_is_drawn_saved_and_planned_on(tmp_path):
    case = two_buses(TANK, Lamp(id=0), Load(id=0, bus=1, p_mw=6), processes={"load": Dice()})
    case.save(tmp_path / "case.json")
    throws = simulate(tmp_path / "case.json", steps=600)["load_mw"][0].round().value_counts()
    assert sorted(throws.index) == [1, 2, 3, 4, 5, 6] and throws.min() > 70
    assert not evaluate(case, ["milp", "ac-mpc", "robust"], episodes=1, steps=2).summary()["fallbacks"].any()
    with pytest.raises(InputError, match=r"Dice.draw gave [\d.]+, outside its bounds"):
        anm_gym.ANMEnv(case.replace(processes={"load": Dice(sides=20)})).reset(seed=0)


def test_a_process_without_a_present_value_is_refused():
    forgetful = type("Forgetful", (Dice,), {"order": 0, "__module__": __name__})
    with pytest.raises(InputError, match=r"process 'load': its order.* at least 1"):
        two_buses(TANK, processes={"load": forgetful()})


def test_a_passive_device_counts_in_a_plan():
    case = two_buses(TANK, Lamp(id=0), r_pu=1e-2, episode_steps=24, step_minutes=60)
    row = evaluate(case, ["robust"], episodes=1).episodes.iloc[0]
    assert row["lamp_eur"] > 40 and row["planned_eur"] == pytest.approx(row["cost"], rel=1e-4)


def test_the_example_is_controlled_and_its_file_loads_by_a_flag_or_an_entry_point(tmp_path):
    printed = python(f"import runpy; runpy.run_path({str(EXAMPLE)!r}, run_name='__main__')", cwd=tmp_path)
    rows = (line.split() for line in printed.splitlines()[2:5])
    costs = {name: -float(mean.replace(",", "")) for name, mean, *_ in rows}
    assert max(costs["milp"], costs["ac-mpc"]) < 0.8 * costs["no-control"]

    command = "evaluate", "heat-store.json", "-p", "ac-mpc", "--episodes", 2, "--steps", 2
    unknown = cli(*command, cwd=tmp_path)
    assert unknown.returncode == 2 and "--plugin" in unknown.stderr
    assert cli(*command, "--plugin", EXAMPLE, "--workers", 2, cwd=tmp_path).returncode == 0

    (tmp_path / "tanks-1.dist-info").mkdir()
    (tmp_path / "tanks-1.dist-info" / "METADATA").write_text("Name: tanks\nVersion: 1\n")
    (tmp_path / "tanks-1.dist-info" / "entry_points.txt").write_text("[anm_gym.plugins]\ntanks = heat_store\n")
    installed = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, EXAMPLE.parent)))}
    assert cli(*command, cwd=tmp_path, env=installed).returncode == 0


def test_a_kind_and_its_model_in_a_script_reach_the_workers(tmp_path):
    script = EXAMPLE.read_text().replace("episodes=2))", "episodes=2, steps=2, workers=2).errors.empty)")
    assert python(script, cwd=tmp_path).strip() == "True"


def test_the_view_of_a_case_is_read_only():
    view = CaseView(two_buses(TANK))
    for array in (view.network.impedance, view.network.branches, view.layout.idle_action, view.layout.plan.actions):
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0


def private_names(folder):
    """Those that a package defines, as attributes, methods or fields."""
    names = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef):
                names.add(node.name)
            elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
                names.add(node.attr if isinstance(node, ast.Attribute) else node.id)
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


def test_the_other_packages_use_no_private_member_of_the_world():
    """import-linter holds their imports to `anm_gym.interface`. This holds their attributes."""
    folders = ROOT / "policies", ROOT / "benchmarks" / "anm_benchmarks"
    forbidden = private_names(ROOT / "anm_gym") - set().union(*map(private_names, folders))
    used = {
        f"{path.name}: {node.attr}"
        for folder in folders
        for path in folder.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in forbidden and ast.unparse(node.value) != "self"
    }
    assert "_memory" in private_names(ROOT / "anm_gym") and not used
