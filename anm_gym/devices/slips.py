"""Slips in a user's compiled function that the compiler lets through, because a slot is just a whole number to it."""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Callable, Collection
from typing import Any

from anm_gym._errors import InputError

_COMMON_SLOTS = frozenset({"PERIOD", "ENERGY_PRICE", "IMPORT_MW", "IMPORT_MVAR", "UNSETTLED"})
# For each helper, from which of its arguments on they are values.
_VALUES_FROM = {"inject": 2, "add_cost": 2, "add_penalty": 1, "look_up": 1}
_VALUES_FROM |= dict.fromkeys(("where", "minimum", "maximum", "clip", "sqrt", "exp", "abs"), 0)


def check_slips(function: Callable[..., Any], slots: Collection[str], costs: Collection[str]) -> None:
    """`slots` and `costs` name entries of the record. A function whose source is not to be had passes unchecked."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError):
        return
    if isinstance(definition, ast.FunctionDef) and definition.args.args:
        record = definition.args.args[0].arg
        _Reader({f"{record}.{name}" for name in slots}, {f"{record}.{name}" for name in costs}).visit(definition)


class _Reader(ast.NodeVisitor):
    def __init__(self, slots: set[str], costs: set[str]) -> None:
        self._slots = slots | _COMMON_SLOTS
        self._costs = costs

    def visit_Assign(self, node: ast.Assign) -> None:
        self.visit(node.value)
        is_slot = ast.unparse(node.value) in self._slots
        for target in node.targets:
            if isinstance(target, ast.Name):
                (self._slots.add if is_slot else self._slots.discard)(target.id)
            elif isinstance(target, ast.Subscript):
                self._check_store(target, node.value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self.visit(node.value)
        if isinstance(node.target, ast.Subscript):
            self._check_store(node.target, node.value)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        """Within an index, arithmetic on a slot reaches its neighbours."""

    def visit_BinOp(self, node: ast.BinOp) -> None:
        is_neighbour = isinstance(node.op, ast.Add | ast.Sub) and isinstance(getattr(node.right, "value", None), int)
        if not is_neighbour:
            self._check_values(node.left, node.right)
        self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> None:
        self._check_values(node.operand)
        self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> None:
        self._check_values(node.left, *node.comparators)
        self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> None:
        helper = ast.unparse(node.func).rpartition(".")[2]
        self._check_values(*node.args[_VALUES_FROM.get(helper, len(node.args)) :])
        self.generic_visit(node)

    def _check_store(self, target: ast.Subscript, value: ast.expr) -> None:
        self._check_values(value)
        if (slot := ast.unparse(target.slice)) in self._costs:
            raise InputError(
                f"writing to {slot} leaves the amount out of the reward. Use add_cost(memory, {slot}, eur)."
            )

    def _check_values(self, *values: ast.expr) -> None:
        for text in map(ast.unparse, values):
            if text in self._slots:
                raise InputError(f"{text} is a slot, but is used as a number. Its value is memory[{text}].")
