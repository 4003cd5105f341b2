"""The feeder flow program: one period, over equally likely scenarios, on convex DistFlow.

Commitments and set-points are common to all scenarios. Costs are means over them, where the source sums.
"""

from __future__ import annotations

import numpy as np

from anm_policies.formulation.fleet import Fleet
from anm_policies.formulation.networks.distflow import DistFlow
from anm_policies.formulation.networks.grid_data import GridData
from anm_policies.formulation.outlook import Outlook
from anm_policies.formulation.problem import Options, Problem
from anm_policies.solvers.matrices import Linear

_FINES = "deviation_eur"


class FeederProgram:
    """The program, and the parts of its objective that the two algorithms weigh.

    Attributes:
        cost: All that is to be minimised.
        discrete: The part of it that is commitments and fines.
        currents: The mean sum of squared currents.
    """

    def __init__(self, fleet: Fleet, grid: GridData, outlook: Outlook, either_way: bool) -> None:
        problem = self.problem = Problem(fleet, outlook, Options(has_cones=True, either_way=either_way))
        program = problem.program
        problem.separate()
        self.network = DistFlow(program, grid, outlook.tree.cells, list(problem.injections))
        problem.connect(self.network)
        problem.discourage_losses(self.network)

        self.cost = problem.objective()
        fines = problem.total(_FINES)
        commitments = np.where(program.integer, self.cost.weights, 0.0)
        self.discrete = Linear(commitments + fines.padded(program.size), fines.constant)
        self.currents = program.total(self.network.l * outlook.weight[:, None])
        self.matrices = program.matrices(self.cost)
