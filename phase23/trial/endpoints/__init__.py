"""The kinds of endpoint, a file each. Importing one lists it."""

from phase23.trial.endpoints.binary import Binary
from phase23.trial.endpoints.count import Count
from phase23.trial.endpoints.endpoint import KINDS, Endpoint
from phase23.trial.endpoints.normal import Normal
from phase23.trial.endpoints.ordinal import Ordinal
from phase23.trial.endpoints.repeated import Repeated
from phase23.trial.endpoints.restricted_mean import RestrictedSurvival
from phase23.trial.endpoints.survival import TimeToEvent

__all__ = [
    "KINDS",
    "Binary",
    "Count",
    "Endpoint",
    "Normal",
    "Ordinal",
    "Repeated",
    "RestrictedSurvival",
    "TimeToEvent",
]
