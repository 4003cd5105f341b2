"""Read a Pyomo model of linear rows and DistFlow cones as matrices, so that Clarabel can solve it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from anm_policies.networks import distflow
from anm_policies.networks.base import Line
from anm_policies.solvers.conic import ConeProgram


class ConesApart(distflow.Model):
    """DistFlow that lists each cone's four linear parts in its block, where it would write the quadratic row."""

    def _branches(self, block: pyo.Block) -> list[tuple[Any, Any, Any, Any]]:
        block.cone_parts = []
        return super()._branches(block)

    def _cone(self, block: pyo.Block, k: int, line: Line) -> None:
        u, squared_current = block.w[line.start] / abs(line.ratio) ** 2, block.l[k]
        block.cone_parts += [u + squared_current, u - squared_current, 2 * block.p[k], 2 * block.q[k]]


class Reading:
    """`program` has a column for each of the model's `variables`, and a row for each of its `constraints`."""

    def __init__(self, model: pyo.ConcreteModel, cost: Any) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}
        rows, constants = self._linear([row.body for row in self.constraints])
        parts = [part for block in model.block_data_objects() for part in getattr(block, "cone_parts", ())]
        row_low, row_high = _bounds([(row.lb, row.ub) for row in self.constraints])
        low, high = _bounds([(one.value,) * 2 if one.fixed else one.bounds for one in self.variables])
        costs, cones = self._linear([cost])[0].toarray()[0], self._linear(parts)[0]
        self.program = ConeProgram(costs, low, high, rows, row_low - constants, row_high - constants, cones)

    def columns(self, variables: Any) -> np.ndarray:
        return np.array([self._column[id(variable)] for variable in variables], dtype=int)

    def load(self, solution: np.ndarray) -> None:
        for variable, value in zip(self.variables, solution.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def _linear(self, expressions: Sequence[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        forms = [generate_standard_repn(expression, quadratic=False) for expression in expressions]
        if not all(form.is_linear() for form in forms):
            raise ValueError("Only linear rows and costs can be read as a cone program.")
        values = [value for form in forms for value in form.linear_coefs]
        columns = self.columns(variable for form in forms for variable in form.linear_vars)
        starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
        matrix = sparse.csr_array((values, columns, starts), shape=(len(forms), len(self.variables)), dtype=float)
        return matrix, np.array([form.constant for form in forms], dtype=float)


def _bounds(pairs: list[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array(pairs, dtype=float).reshape(-1, 2).T  # A missing bound is None, and so NaN.
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
