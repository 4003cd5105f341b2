"""Parts that several cases are built from."""

from __future__ import annotations

import math

from anm_gym.devices.load import Load
from anm_gym.devices.service import Service
from anm_gym.grid.elements import Branch


def branch(start: int, end: int, impedance_pu: complex, rating_mva: float) -> Branch:
    r_pu = impedance_pu.real
    x_pu = impedance_pu.imag
    return Branch(id=f"{start}-{end}", from_bus=start, to_bus=end, r_pu=r_pu, x_pu=x_pu, rating_mva=rating_mva)


def sine_service(load: Load, index: int, amplitude_mw: float, eur_per_mw: float) -> Service:
    """One period of a sine, 6 to 24 periods long. Every other service starts by raising consumption."""
    duration = 6 + 7 * index % 19
    first_mw = (-1) ** index * amplitude_mw
    signal = tuple(first_mw * math.sin(2 * math.pi * (k + 0.5) / duration) for k in range(duration))
    return Service(id=load.id, load=load.id, signal_mw=signal, fee_eur=eur_per_mw * amplitude_mw)
