"""The rules that a look can hold, a file each. Importing one lists it."""

from phase23.trial.rules.enrich import Enrich
from phase23.trial.rules.otherwise import Otherwise
from phase23.trial.rules.require import Require
from phase23.trial.rules.resize import Resize
from phase23.trial.rules.rule import Place, Rule, Setting, rule_kinds
from phase23.trial.rules.select import Selection

__all__ = [
    "Enrich",
    "Otherwise",
    "Place",
    "Require",
    "Resize",
    "Rule",
    "Selection",
    "Setting",
    "rule_kinds",
]
