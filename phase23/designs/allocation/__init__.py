"""A platform trial with response-adaptive randomization (Berry)."""

from phase23.designs.allocation.design import Allocation

__all__ = ["Allocation"]
