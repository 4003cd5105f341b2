"""The public surface as lines of text, one promise to a line."""

import inspect

import gymnasium as gym
import typer.main
from pydantic import BaseModel

import anm_benchmarks
import anm_gym
import anm_gym.extending
import anm_policies
from anm_benchmarks.cli import app
from anm_gym.cases.catalogue import BUILT_IN as CASES
from anm_gym.simulator.layout import layout_of
from anm_policies.catalogue import BUILT_IN as POLICIES

MADE_ONLY_BY_US = (anm_gym.State, anm_benchmarks.Results, anm_gym.extending.Wiring, anm_policies.DeviceModel)


def surface():
    return sorted({*python_names(), *names_with_options(), *command_line(), *names_in_answers()})


def python_names():
    for package in (anm_gym, anm_gym.extending, anm_policies, anm_benchmarks):
        for name in package.__all__:
            found, label = getattr(package, name), f"{package.__name__}.{name}"
            yield label
            if not inspect.isclass(found):
                # Slots and compiled helpers have no signature that Python can see.
                yield from arguments(label, found) if inspect.isfunction(found) else ()
                continue
            if issubclass(found, BaseModel):
                yield from fields(label, found)
            elif found not in MADE_ONLY_BY_US and not issubclass(found, Exception):
                yield from arguments(label, found.__init__)
            yield from members(label, found)


def members(label, cls):
    own = (base for base in cls.__mro__ if base.__module__.startswith("anm_"))
    for name in {name for base in own for name in vars(base) if not name.startswith(("_", "model_"))}:
        yield f"{label}.{name}"
        if inspect.isroutine(member := getattr(cls, name)):
            yield from arguments(f"{label}.{name}", member)


def fields(label, model):
    required = sorted(name for name, field in model.model_fields.items() if field.is_required())
    yield f"{label} requires only {required}"
    for name, field in model.model_fields.items():
        if not field.is_required():
            yield f"{label}({name}={'...' if field.default_factory else repr(field.default)})"


def arguments(label, function, by_position=True):
    listed = inspect.signature(function).parameters.values()
    named = [one for one in listed if one.name != "self" and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    yield f"{label} requires only {[one.name for one in named if one.default is one.empty]}"
    for position, one in enumerate(named):
        if one.default is not one.empty:
            place = f" at {position}" if by_position and one.kind == one.POSITIONAL_OR_KEYWORD else ""
            yield f"{label}({one.name}={one.default}){place}"


def names_with_options():
    for name, build in CASES.items():
        yield from arguments(f"case {name}", build, by_position=False)
    for name, policy in POLICIES.items():
        yield from arguments(f"policy {name}", policy.factory(), by_position=False)
    yield from (f"environment {name}" for name in gym.registry if name.startswith("anm_gym/"))


def command_line():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"anm-gym {name} requires only {[one.opts[0] for one in command.params if one.required]}"
        for one in command.params:
            if not one.required:
                yield from (f"anm-gym {name} {flag}={one.default}" for flag in (*one.opts, *one.secondary_opts))


def names_in_answers():
    env = anm_gym.ANMEnv("case5")
    env.reset(seed=0)
    options = ["random:safe=true", "misocp:scenarios=1,horizon=1"]
    results = anm_benchmarks.evaluate("case5", ["no-control", *options], episodes=1, steps=1)
    answers = {
        "state": dir(env.state),
        "action": layout_of(env.case).actions,
        "power flow": vars(env.case.power_flow()),
        "summary": results.summary(),
        "compare": results.compare("no-control"),
        "episodes": results.episodes,
        "errors": results.errors,
        "simulate": (tables := anm_benchmarks.simulate("case5", steps=1)),
        "simulate's totals": tables["totals"],
        **names_in_microgrids(),
    }
    yield from (f"{label} has {name}" for label, names in answers.items() for name in names)


def names_in_microgrids():
    hourly = anm_gym.load_case("microgrid-schedule").replace(step_minutes=60)
    feeder = anm_benchmarks.evaluate("feeder-flow", ["feeder-misocp:scenarios=1,gap=0.5"], episodes=1, steps=1)
    return {
        "assess_budgets": anm_policies.assess_budgets(hourly, [{}], samples=1),
        "robust's episodes": anm_benchmarks.evaluate(hourly, ["robust"], episodes=1, steps=1).episodes,
        "feeder-misocp's episodes": feeder.episodes,
    }
