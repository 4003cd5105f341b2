"""What every kind of device offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, SerializeAsAny

from anm_gym._model import Family, Id

if TYPE_CHECKING:
    from anm_gym.devices.wiring import Wiring


class Device(Family):
    """Something on the grid that injects power or costs money. Its `id` is unique among its kind.

    A kind is a subclass with a `_wire` method and a `_step` function. `_wire` returns one device's record: its
    numbers, and the slots of simulator memory that it asked for. `_step(record, memory)` is compiled, and
    advances the device by one period.

    Two more functions of that form are for the few kinds that need the power flow. `_respond` is a local
    controller: it reads its meter, changes its injection, and sets `UNSETTLED` to have the flow solved again.
    `_settle` charges what depends on the final flow.
    """

    _kinds: ClassVar[dict[str, type[Any]]] = {}
    _action_names: ClassVar[tuple[str, ...]] = ()
    _state_names: ClassVar[tuple[str, ...]] = ()
    _flag_names: ClassVar[tuple[str, ...]] = ()  # The states that are 0 or 1, which `State` shows as booleans.
    _step: ClassVar[Callable[..., None] | None] = None
    _respond: ClassVar[Callable[..., None] | None] = None
    _settle: ClassVar[Callable[..., None] | None] = None

    id: Id
    name: str = ""

    @abstractmethod
    def _wire(self, wiring: Wiring) -> dict[str, float]: ...

    def _nominal_mva(self) -> complex:
        """The power that it injects at its bus in `Case.power_flow`."""
        return 0j

    def _scale_generation(self, factor: float) -> Self:
        """The device with `factor` times the renewable capacity."""
        return self


AnyDevice = Annotated[SerializeAsAny[Device], BeforeValidator(Device._parse)]
