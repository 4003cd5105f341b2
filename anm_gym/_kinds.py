"""Families of models, such as the devices, whose kinds are told apart in files by the field `kind`."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any, ClassVar, Self

from pydantic import model_serializer, model_validator

from anm_gym._errors import InputError, unknown
from anm_gym._model import Model

PLUGIN_GROUP = "anm_gym.plugins"
_PLUGIN_REMEDY = (
    "If it is a kind of your own, import its module first. On the command line, name that module with --plugin."
)


class Family(Model):
    """Defining a subclass registers it as a kind. One that does not set `kind` is named after its class."""

    _kinds: ClassVar[dict[str, type[Any]]]
    kind: str = ""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if is_ours(cls):
            return
        # An inherited kind would save the subclass as its parent, and lose all that it adds.
        if "kind" not in vars(cls):
            cls.kind = cls._default_kind()
        cls.__annotations__ = {"kind": str, **inspect.get_annotations(cls)}

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        kind = cls.model_fields["kind"].default
        if not kind:  # One of our own bases.
            return
        if not cls._may_be_named(kind):
            owner = cls._kinds[kind]
            raise InputError(
                f"{cls.__name__} cannot have the kind {kind!r}: {owner.__module__}.{owner.__name__} has it, and files "
                "could not tell them apart. Choose another, or leave `kind` out."
            )
        cls._kinds[kind] = cls

    @classmethod
    def _default_kind(cls) -> str:
        """`HeatStore` becomes `heat-store`, behind its module's name if another class has that."""
        kind = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        return kind if cls._may_be_named(kind) else f"{cls.__module__}.{kind}"

    @classmethod
    def _may_be_named(cls, kind: str) -> bool:
        """A class may take over from an earlier definition of itself, as when a notebook's cell runs again."""
        owner = cls._kinds.get(kind, cls)
        return (owner.__module__, owner.__name__) == (cls.__module__, cls.__name__) and not issubclass(
            cls.__mro__[1], owner
        )

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        own = type(self).model_fields["kind"].default
        if self.kind != own:
            raise ValueError(f"its kind is {own!r}, not {self.kind!r}; leave `kind` out")
        return self

    @model_serializer(mode="wrap")
    def _keep_kind(self, serialise: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {"kind": self.kind, **serialise(self)}

    @classmethod
    def _parse(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        written = str(given.get("kind")).strip()
        if written not in cls._kinds and written.lower() not in cls._kinds:
            load_plugins()
        kind = written if written in cls._kinds else written.lower()
        if kind not in cls._kinds:
            raise unknown(f"{cls.__name__.lower()} kind", written, cls._kinds, _PLUGIN_REMEDY)
        return cls._kinds[kind](**{**given, "kind": kind})


def is_ours(code: Any) -> bool:
    """Whether a class or a function comes with this package."""
    return str(code.__module__).partition(".")[0] == "anm_gym"


@functools.cache
def load_plugins() -> None:
    """Import the modules that installed packages name under the entry point `anm_gym.plugins`."""
    for entry in metadata.entry_points(group=PLUGIN_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"The plugin {entry.name!r} ({entry.value}) cannot be loaded: {error!r}. Mend or uninstall it."
            ) from error
