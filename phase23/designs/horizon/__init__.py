"""The two-arm trial that brings the most successes over a patient horizon (Berry)."""

from phase23.designs.horizon.design import Horizon

__all__ = ["Horizon"]
