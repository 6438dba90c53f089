"""The decision on one trial's counts, real or simulated, with its reason in words."""

from typing import NamedTuple

import numpy as np

from phase23.designs.predictive.monitor import Monitor, Snapshot, p_value
from phase23.protocol.data import Decision
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.response import one_sample, superiority
from phase23.trial.binary import TIE
from phase23.trial.binary_outcomes import Tally, count_by_arm


class History(NamedTuple):
    """By patient, in order of entry."""

    arm: Ints  # 1 in a single-arm trial
    value: Floats  # NaN if not known
    lost: Bools

    def counts(self, enrolled: int, due: int) -> Tally:
        """Among the first `enrolled` patients, of whom the first `due` have had their time."""
        is_due = np.arange(enrolled) < due
        value = np.where(is_due, self.value[:enrolled], np.nan)
        return count_by_arm(self.arm[:enrolled], value, self.lost[:enrolled] & is_due, 2)


class Verdict(NamedTuple):
    decision: Decision
    sentence: str
    size: int  # at which accrual is now to end


def snapshot(counts: Tally) -> Snapshot:
    samples = list(map(one_sample, counts.known, counts.successes))
    return Snapshot(
        samples, (counts.enrolled[0], counts.enrolled[1]), (counts.lost[0], counts.lost[1])
    )


def next_step(monitor: Monitor, counts: Tally, extensions: int) -> Verdict:
    """The decision on these counts, after this many extensions."""
    seen, enrolled = snapshot(counts), sum(counts.enrolled)
    if enrolled < monitor.parameters.n:
        return interim(monitor, seen)
    verdict = Verdict("continue", "End accrual, and wait for the pending outcomes.", enrolled)
    if not counts.pending:
        verdict = final(monitor, seen)
    # With a delay, complete outcomes mean that the moment to extend has passed.
    if extensions < monitor.extensions and (counts.pending or not monitor.trial.delay):
        return _extraim(monitor, seen, verdict)
    return verdict


def _extraim(monitor: Monitor, seen: Snapshot, unextended: Verdict) -> Verdict:
    size, wanted = monitor.extended_size(seen).item(), monitor.parameters.predictive_power or 0
    power = monitor.predictive(seen, size).item()
    if size > unextended.size:
        sentence = (
            f"Extend accrual to {size} patients, the fewest whose predictive power ({power:.4f}) "
            f"is at least {wanted:g}."
        )
        return Verdict("extend", sentence, size)
    reason = "is needed" if power >= wanted - TIE else f"reaches a predictive power of {wanted:g}"
    return unextended._replace(sentence=f"{unextended.sentence} No extension {reason}.")


def interim(monitor: Monitor, seen: Snapshot) -> Verdict:
    parameters, size = monitor.parameters, max(monitor.parameters.n, sum(seen.enrolled))
    if not monitor.looks:
        return Verdict("continue", "Continue: the design has no interim looks.", size)
    look = monitor.look(seen)
    of_what = "success" if monitor.trial.monitor == "predictive" else "superiority"
    found = f"the {monitor.trial.monitor} probability of {of_what}, {look.probability.item():.4f},"
    if look.efficacy.item():
        sentence = f"Stop for efficacy: {found} is at least {parameters.efficacy:g}."
        return Verdict("efficacy", sentence, sum(seen.enrolled))
    if look.futility.item():
        sentence = f"Stop for futility: {found} is below {parameters.futility:g}."
        return Verdict("futility", sentence, sum(seen.enrolled))
    return Verdict("continue", f"Continue: {found} reaches no stopping cutoff.", size)


def final(monitor: Monitor, seen: Snapshot) -> Verdict:
    parameters, size = monitor.parameters, sum(seen.enrolled)
    control, arm = (sample.successes.item() for sample in seen.samples)
    succeeds = monitor.succeeds((seen.samples[0].patients, seen.samples[1].patients))[control, arm]
    if parameters.alpha is None:
        value = superiority(monitor.priors, seen.samples).item()
        relation = "at least" if succeeds else "below"
        reason = f"posterior probability of superiority, {value:.4f}, is {relation} "
    else:
        value, relation = (
            p_value(monitor.trial.standard, seen.samples).item(),
            "at most" if succeeds else "above",
        )
        reason = f"one-sided p-value, {value:.4f}, is {relation} "
    reason += f"{parameters.alpha or parameters.superiority:g}"
    if succeeds:
        return Verdict("efficacy", f"Conclude efficacy: the {reason}.", size)
    return Verdict("futility", f"End without a positive conclusion: the {reason}.", size)
