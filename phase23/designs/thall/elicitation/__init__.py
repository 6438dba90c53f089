"""Priors from elicited probabilities (section 5)."""

from phase23.designs.thall.elicitation.events import event_priors
from phase23.designs.thall.elicitation.toxicity import toxicity_priors
from phase23.designs.thall.spec import Trial
from phase23.errors import InputError
from phase23.protocol.design import Elicited


def elicit(trial: Trial) -> Elicited:
    """The spec's own priors, with the parts that have an elicited table fitted anew."""
    if trial.elicited is None:
        raise InputError(
            "The spec has no tables under trial.elicited. `phase23 init thall_elicit` writes an "
            "example."
        )
    parts = []
    if trial.elicited.event_free is not None:
        parts.append(event_priors(trial, trial.elicited.event_free))
    if trial.elicited.toxicity is not None:
        parts.append(toxicity_priors(trial, trial.elicited.toxicity))
    priors = {"arm_sd": trial.priors.arm_sd, **trial.priors.model_dump(exclude_unset=True)}
    for part in parts:
        priors.update(part.priors)
    tables = [table for part in parts for table in part.tables]
    notes = [note for part in parts for note in part.notes]
    return Elicited(priors, tables, notes, [one for part in parts for one in part.warnings])
