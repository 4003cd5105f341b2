"""What a `Device` or a `Process` of your own is written with. All of it is public.

A device's `step`, `respond` and `settle` are compiled, and advance several simulations at once. So each value that
they read from `memory` holds one number for each simulation, and they may use:

- `+`, `-`, `*`, `/`, `**`, `abs`, comparisons, and `&`, `|` and `~` on the results of comparisons;
- `where(condition, a, b)` in place of `if`, and `minimum`, `maximum`, `clip`, `sqrt` and `exp`;
- `look_up(table, index)`, on a `Wiring.table`;
- `inject`, `add_cost` and `add_penalty`;
- `if` and `for` on the numbers in the record, and helpers of their own that are marked `@subroutine`.

The slots that every case has are read as `memory[PERIOD]`:

| slot | meaning |
|---|---|
| `PERIOD` | the period of the day, from 0 at midnight |
| `ENERGY_PRICE` | the price of losses and curtailment, in EUR/MWh |
| `IMPORT_MW`, `IMPORT_MVAR` | in `settle`, what flows in from the upstream grid |
| `UNSETTLED` | in `respond`, add 1 to have the power flow solved again |

A process draws its chance from `uniforms`.
"""

from anm_gym._compiled.jit import subroutine
from anm_gym._compiled.lanes import clip, exp, look_up, maximum, minimum, sqrt, where
from anm_gym.devices.memory import (
    ENERGY_PRICE,
    IMPORT_MVAR,
    IMPORT_MW,
    PERIOD,
    SWITCH_THRESHOLD,
    UNSETTLED,
    add_cost,
    add_penalty,
    inject,
)
from anm_gym.devices.wiring import Wiring
from anm_gym.processes.noise import uniforms

__all__ = [  # noqa: RUF022 (grouped by subject)
    "Wiring", "inject", "add_cost", "add_penalty", "subroutine",
    "where", "minimum", "maximum", "clip", "sqrt", "exp", "look_up",
    "PERIOD", "ENERGY_PRICE", "IMPORT_MW", "IMPORT_MVAR", "UNSETTLED", "SWITCH_THRESHOLD",
    "uniforms",
]  # fmt: skip
