"""What the control of the error rests on. Both phases test the same null hypothesis."""

from phase23.designs.anderson.phases import Phases
from phase23.protocol.design import ErrorControl
from phase23.stats.sequential import crossings
from phase23.trial.testing.track import stated_level


def error_control(phases: Phases) -> ErrorControl:
    """The level is that of `reject`, the paper's equation 1."""
    bounds = phases.with_selection(phases.binding_bounds)
    small = crossings(phases.phase2.counts, bounds.phase2).efficacy[phases.common :]
    large = crossings(phases.phase3.counts, bounds.phase3).efficacy
    alone = crossings(phases.phase3.counts, phases.phase3.bounds.without_futility()).efficacy
    reason = (
        "That is the chance of a positive result in either phase, with the selection and any "
        "binding futility rule obeyed. Whatever is obeyed, phase III's bounds alone have the "
        f"level {alone.sum():.4g}."
    )
    return ErrorControl("normal theory", stated_level(small.sum() + large.sum()), reason)
