"""Adaptive dose ranging that turns into a confirmatory trial (Berry)."""

from phase23.designs.dose_ranging.design import DoseRanging

__all__ = ["DoseRanging"]
