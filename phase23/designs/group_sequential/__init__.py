"""The conventional two-arm group sequential trial."""

from phase23.designs.group_sequential.design import GroupSequential

__all__ = ["GroupSequential"]
