"""A load that follows a process."""

from __future__ import annotations

from typing import Any, Literal

from anm_gym._compiled.lanes import Table
from anm_gym._errors import InputError
from anm_gym._model import Id
from anm_gym.devices.base import Device
from anm_gym.devices.memory import inject
from anm_gym.devices.wiring import Wiring

_MOST_TIMES_P_MW = 10  # A process that goes beyond it is a power, and not a factor.


class Load(Device):
    """Consumes `p_mw` and `q_mvar` times the value of its `process`. Q may follow a `q_process` of its own."""

    kind: Literal["load"] = "load"
    bus: Id
    p_mw: float
    q_mvar: float = 0.0
    process: str = "load"
    q_process: str | None = None

    _state_names = ("load_mw",)

    @property
    def tan_phi(self) -> float:
        return self.q_mvar / self.p_mw if self.p_mw else 0.0

    def _nominal_mva(self) -> complex:
        return -complex(self.p_mw, self.q_mvar)

    def wire(self, wiring: Wiring) -> dict[str, float]:
        level = wiring.process(self.process)
        if (peak := wiring.processes[self.process].bounds[1]) > _MOST_TIMES_P_MW:
            raise not_a_factor(self.process, peak)
        return {
            "bus": wiring.bus(self.bus),
            "level": level,
            "q_level": level if self.q_process in (None, self.process) else wiring.process(str(self.q_process)),
            "consumption": wiring.state("load_mw"),
            "p_mw": self.p_mw,
            "q_mvar": self.q_mvar,
        }

    @staticmethod
    def step(load: Any, memory: Table) -> None:
        level = memory[load.level]
        memory[load.consumption] = load.p_mw * level
        inject(memory, load.bus, -load.p_mw * level, -load.q_mvar * memory[load.q_level])


def not_a_factor(process: str, peak: float) -> InputError:
    return InputError(
        f"The process {process!r} reaches {peak:g}, but it multiplies each load's p_mw. "
        "Divide its series by its peak first (`anm-gym fit --per-unit`)."
    )
