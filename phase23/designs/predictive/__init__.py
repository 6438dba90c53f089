"""A binary trial monitored by posterior or predictive probability (Berry)."""

from phase23.designs.predictive.design import Predictive

__all__ = ["Predictive"]
