"""Find a policy by its name, and make a `Policy` of anything that can act."""

from __future__ import annotations

import functools
import importlib
import inspect
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anm_gym import InputError
from anm_gym._errors import check_choice, unknown
from anm_gym._options import split_options, with_options
from anm_policies.adapters import Acting, OnObservations, Predicting
from anm_policies.base import Policy
from anm_policies.learning.agent import CARD, Agent

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BuiltIn:
    """A built-in policy: where its class is, what it does, and what its name fixes or implies."""

    place: str
    summary: str
    implied: dict[str, Any] = field(default_factory=dict)
    fixed: tuple[Any, ...] = ()

    def factory(self) -> Any:
        # Imported on demand, so that a simple policy does not wait for a solver to load.
        module, name = self.place.split(":")
        found = getattr(importlib.import_module(f"anm_policies.{module}"), name)
        return functools.partial(found, *self.fixed, **self.implied)


_LOOKAHEAD = "lookahead.policy:Lookahead"
BUILT_IN = {
    "no-control": BuiltIn("rules.trivial:NoControl", "Leaves every device alone"),
    "random": BuiltIn("rules.trivial:Random", "Uniformly random actions"),
    "fixed-cap": BuiltIn("rules.fixed_cap:FixedCap", "The best constant caps"),
    "volt-var": BuiltIn("rules.volt_var:VoltVar", "Local volt-var and volt-watt droop"),
    "milp": BuiltIn(_LOOKAHEAD, "Stochastic lookahead on a linear network model", {"network": "linear"}),
    "misocp": BuiltIn(_LOOKAHEAD, "Stochastic lookahead on the cone relaxation", {"network": "cone"}),
    "minlp": BuiltIn(_LOOKAHEAD, "Stochastic lookahead on the exact AC equations", {"network": "ac"}),
    "ac-mpc": BuiltIn("mpc.policy:AcMpc", "Hedged model-predictive control on the true AC flow"),
    "ppo": BuiltIn("learning.agent:Shipped", "A trained PPO agent, for the three test beds", fixed=("ppo",)),
    "sac": BuiltIn("learning.agent:Shipped", "A trained SAC agent, for the three test beds", fixed=("sac",)),
    "merit-order": BuiltIn("microgrid.merit_order:MeritOrder", "microgrid-schedule: the cheapest sources first"),
    "robust": BuiltIn("microgrid.scheduling:DayAhead", "microgrid-schedule: the robust day-ahead MISOCP"),
    "proportional": BuiltIn("microgrid.proportional:Proportional", "feeder-flow: all units equally loaded"),
    "feeder-misocp": BuiltIn("microgrid.feeder_control:FeederControl", "feeder-flow: the scenario MISOCP, made tight"),
}
_IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")


def make_policy(source: Any, **options: Any) -> Policy:
    """A `Policy` from any of these:

    - a built-in name with options, such as `"milp:scenarios=3,horizon=8"`;
    - the folder of a trained agent, with the options `checkpoint=last` and `strict=false`;
    - `"module:attribute"`, naming any of the following, with options after another colon if it is a class;
    - a `Policy`, or any object or class with `act(state)` that returns an `Action`;
    - anything with Stable-Baselines3's `predict`;
    - a function from an observation to a point of the action space.

    Every text also takes the option `safe=true`, which wraps the policy in `Safe`. Options can be keywords too.
    """
    if isinstance(source, str | os.PathLike):
        text = with_options(os.fspath(source).strip(), {name: one for name, one in options.items() if one is not None})
        policy = _from_text(text)
        policy._label = text
        return policy
    if options:
        raise InputError("Options go with a policy's name. Give an object its own arguments when you make it.")
    if inspect.isclass(source):
        source = _call(source, source.__name__, {})
    if isinstance(source, Policy):
        return source
    for method, adapter in (("act", Acting), ("predict", Predicting), ("__call__", OnObservations)):
        if hasattr(source, method):
            return adapter(source)
    raise InputError(
        f"{source!r:.60} is not a policy. Give a name, an object with act(state) or predict(observation), "
        "or a function from observation to action."
    )


def _from_text(text: str) -> Policy:
    name, options = (text, {}) if os.path.isdir(text) else split_options(text)  # noqa: PTH112 (Path raises on long names)
    if "safe" in options:
        from anm_policies.safety import Safe

        check_choice("safe", is_safe := options.pop("safe"), (True, False))
        policy = _from_text(with_options(name, options))
        return Safe(policy) if is_safe else policy
    if name in BUILT_IN:
        if Path(name, CARD).is_file():
            _log.warning("%s is taken as the built-in policy. For the agent in that folder, write ./%s.", name, name)
        policy = _call(BUILT_IN[name].factory(), name, options)
        policy._identity = [name, options]
        return policy
    if (built_in := name.partition(":")[0]) in BUILT_IN:
        raise InputError(f"Cannot read the options in {text!r}. Write {built_in}:key=value,key=value.")
    if os.path.isdir(name):  # noqa: PTH112
        return _call(functools.partial(Agent, name), "an agent", options)
    if _IMPORT_PATH.fullmatch(name):
        return make_policy(_call(_imported(name), name, options) if options else _imported(name))
    raise unknown("policy", name, BUILT_IN, "Or give the folder of an agent, or module:attribute.")


def _imported(path: str) -> Any:
    module, attribute = path.split(":")
    if module.endswith(".py"):
        raise InputError(f"Name the module without its ending, as in {module.removesuffix('.py')}:{attribute}.")
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        raise unknown(
            "policy or module", module, BUILT_IN, "A module must be in the current folder or installed."
        ) from None
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise unknown(f"attribute of {module}", part, (name for name in dir(found) if name[0] != "_"))
        found = getattr(found, part)
    return found


def _call(factory: Any, name: str, options: dict[str, Any]) -> Any:
    parameters = inspect.signature(factory).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    for option in options:
        if option not in parameters and not takes_any:
            raise unknown(f"option of {name}", option, parameters)
    try:
        inspect.signature(factory).bind(**options)
    except TypeError as error:
        raise InputError(f"Cannot make {name}: {error}. Give it as an option, or pass an instance.") from None
    return factory(**options)
