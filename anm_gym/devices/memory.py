"""The slots of simulator memory that are the same in every case, and how devices write to them.

A simulation's memory is a table of `Lanes`: these slots, the P and Q of each node, then what `Wiring` hands out.
"""

from __future__ import annotations

from anm_gym._compiled.jit import subroutine
from anm_gym._compiled.lanes import Lanes, Table

# Sums over one period. They start from zero, and are what `info` reports.
TOTALS = (
    "cost_eur",
    "penalty_eur",
    "curtailment_eur",
    "activation_eur",
    "losses_eur",
    "curtailed_mwh",
    "losses_mwh",
    "activations",
    "voltage_violation_pu",
    "overload_mva",
    "constraint_cost",
    "insecure",
    "flow_failed",
)
(
    COST_EUR,
    PENALTY_EUR,
    CURTAILMENT_EUR,
    ACTIVATION_EUR,
    LOSSES_EUR,
    CURTAILED_MWH,
    LOSSES_MWH,
    ACTIVATIONS,
    VOLTAGE_VIOLATION_PU,
    OVERLOAD_MVA,
    CONSTRAINT_COST,
    INSECURE,
    FLOW_FAILED,
    PERIOD,
    DAY_SINE,
    DAY_COSINE,
    ENERGY_PRICE,
    IMPORT_MW,
    IMPORT_MVAR,
    UNSETTLED,
    NODE_POWERS,
) = range(len(TOTALS) + 8)

IN_EUROS = TOTALS[: LOSSES_EUR + 1]

SWITCH_THRESHOLD = 0.5


@subroutine
def inject(memory: Table, bus: int, p_mw: Lanes, q_mvar: Lanes) -> None:
    """Put power into the grid at a `Wiring.bus`. What a device consumes is negative."""
    memory[bus] += p_mw
    memory[bus + 1] += q_mvar


@subroutine
def add_cost(memory: Table, part: int, eur: Lanes) -> None:
    """Add to the period's cost, and to its `part`, a `Wiring.cost`, which `info` shows."""
    memory[part] += eur
    memory[COST_EUR] += eur


@subroutine
def add_penalty(memory: Table, eur: Lanes) -> None:
    """Add to the period's penalty, which is for what should not happen."""
    memory[PENALTY_EUR] += eur
