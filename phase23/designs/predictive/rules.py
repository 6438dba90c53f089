"""The decision on one trial's counts, real or simulated, with its reason in words."""

from typing import NamedTuple

from phase23.designs.predictive.monitor import KnownCounts, Monitor, p_value
from phase23.protocol.data import Decision
from phase23.stats.response import one_sample, superiority
from phase23.trial.binary import TIE
from phase23.trial.binary_outcomes import ArmCounts


class NextStep(NamedTuple):
    decision: Decision
    sentence: str
    size: int  # at which accrual is now to end


def known_counts(counts: ArmCounts) -> KnownCounts:
    samples = list(map(one_sample, counts.known, counts.successes))
    return KnownCounts(
        samples, (counts.enrolled[0], counts.enrolled[1]), (counts.lost[0], counts.lost[1])
    )


def next_step(monitor: Monitor, counts: ArmCounts, extensions: int) -> NextStep:
    """The decision on these counts, after this many extensions."""
    seen, enrolled = known_counts(counts), sum(counts.enrolled)
    if enrolled < monitor.parameters.n:
        return interim(monitor, seen)
    step = NextStep("continue", "End accrual, and wait for the pending outcomes.", enrolled)
    if not counts.pending:
        step = final(monitor, seen)
    # With a delay, complete outcomes mean that the moment to extend has passed.
    if extensions < monitor.extensions and (counts.pending or not monitor.trial.delay):
        return _extraim(monitor, seen, step)
    return step


def _extraim(monitor: Monitor, seen: KnownCounts, unextended: NextStep) -> NextStep:
    size, wanted = monitor.extended_size(seen).item(), monitor.parameters.predictive_power or 0
    power = monitor.predictive(seen, size).item()
    if size > unextended.size:
        sentence = (
            f"Extend accrual to {size} patients, the fewest whose predictive power ({power:.4f}) "
            f"is at least {wanted:g}."
        )
        return NextStep("extend", sentence, size)
    reason = "is needed" if power >= wanted - TIE else f"reaches a predictive power of {wanted:g}"
    return unextended._replace(sentence=f"{unextended.sentence} No extension {reason}.")


def interim(monitor: Monitor, seen: KnownCounts) -> NextStep:
    parameters, size = monitor.parameters, max(monitor.parameters.n, sum(seen.enrolled))
    if not monitor.looks:
        return NextStep("continue", "Continue: the design has no interim looks.", size)
    look = monitor.look(seen)
    of_what = "success" if monitor.trial.monitor == "predictive" else "superiority"
    found = f"the {monitor.trial.monitor} probability of {of_what}, {look.probability.item():.4f},"
    if look.efficacy.item():
        sentence = f"Stop for efficacy: {found} is at least {parameters.efficacy:g}."
        return NextStep("efficacy", sentence, sum(seen.enrolled))
    if look.futility.item():
        sentence = f"Stop for futility: {found} is below {parameters.futility:g}."
        return NextStep("futility", sentence, sum(seen.enrolled))
    return NextStep("continue", f"Continue: {found} reaches no stopping cutoff.", size)


def final(monitor: Monitor, seen: KnownCounts) -> NextStep:
    parameters, size = monitor.parameters, sum(seen.enrolled)
    control, arm = (sample.successes.item() for sample in seen.samples)
    succeeds = monitor.succeeds((seen.samples[0].patients, seen.samples[1].patients))[control, arm]
    if parameters.alpha is None:
        value = superiority(monitor.priors, seen.samples).item()
        relation = "at least" if succeeds else "below"
        reason = f"posterior probability of superiority, {value:.4f}, is {relation} "
    else:
        value = p_value(monitor.trial.standard, seen.samples).item()
        relation = "at most" if succeeds else "above"
        reason = f"one-sided p-value, {value:.4f}, is {relation} "
    reason += f"{parameters.alpha or parameters.superiority:g}"
    if succeeds:
        return NextStep("efficacy", f"Conclude efficacy: the {reason}.", size)
    return NextStep("futility", f"End without a positive conclusion: the {reason}.", size)
