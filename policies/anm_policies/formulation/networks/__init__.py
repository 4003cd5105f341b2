"""Models of a grid's power flow, one to a file. They know nothing of what the injections come from."""

from __future__ import annotations

from anm_policies.formulation.networks.ac import ExactAc
from anm_policies.formulation.networks.base import NetworkModel
from anm_policies.formulation.networks.cone import JabrCone
from anm_policies.formulation.networks.cosine import CosineTangents
from anm_policies.formulation.networks.distflow import DistFlow
from anm_policies.formulation.networks.flow import NetworkFlow
from anm_policies.formulation.networks.linear import LinearCurrents
from anm_policies.formulation.networks.polyhedral import PolyhedralDistFlow
from anm_policies.formulation.networks.taylor_hover import TaylorHover

NETWORKS: dict[str, type[NetworkModel]] = {
    "linear": LinearCurrents,
    "cone": JabrCone,
    "ac": ExactAc,
    "flow": NetworkFlow,
    "taylor-hover": TaylorHover,
    "distflow": DistFlow,
    "polyhedral": PolyhedralDistFlow,
    "cosine": CosineTangents,
}
