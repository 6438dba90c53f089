"""Dose escalation in phase I: the continual reassessment method, BOIN and 3+3."""

from phase23.designs.escalation.design import Escalation

__all__ = ["Escalation"]
