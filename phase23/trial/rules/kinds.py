"""The rules that a spec can name. Importing one lists it; a preset imports only its own."""

from phase23.trial.rules.allocation import Allocation
from phase23.trial.rules.blinded import BlindedReview
from phase23.trial.rules.enrich import Enrich
from phase23.trial.rules.otherwise import Otherwise
from phase23.trial.rules.require import Require
from phase23.trial.rules.resize import Resize
from phase23.trial.rules.rule import rule_kinds
from phase23.trial.rules.select import Selection

__all__ = [
    "Allocation",
    "BlindedReview",
    "Enrich",
    "Otherwise",
    "Require",
    "Resize",
    "Selection",
    "rule_kinds",
]
