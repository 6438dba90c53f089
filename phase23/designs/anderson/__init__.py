"""Anderson and Li's design, which adapts between phase II and phase III."""

from phase23.designs.anderson.design import Anderson

__all__ = ["Anderson"]
