"""Sentences that show group sequential bounds."""

from phase23.trial.two_arms.description import margin_sentences, series

__all__ = ["margin_sentences", "series"]
