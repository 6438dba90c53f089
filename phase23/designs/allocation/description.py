"""An allocation design in words and figures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Bars, Figure, Line, Table
from phase23.trial.binary import delay_in_words, look_sizes, looks_in_words

# More than these cannot be told apart in a figure.
MAX_ARMS_DRAWN = 7
MAX_SCENARIOS_DRAWN = 12


def rules(spec: AllocationSpec) -> Iterator[str]:
    trial, parameters = spec.trial, spec.parameters
    arms = (
        "one experimental arm" if trial.arm_count == 1 else f"{trial.arm_count} experimental arms"
    )
    if trial.names:
        arms += f" ({', '.join(trial.names)})"
    yield f"Up to {parameters.max_patients} patients are randomized among a control and {arms}."
    if trial.comparison == "stratified":
        yield (
            "An arm is compared with the control within each period of entry, and a period ends at "
            "every look and whenever an arm opens. Its posterior probability of beating the "
            "control is taken as Φ(Z), where Z is the Mantel-Haenszel statistic over the periods."
        )
    else:
        yield (
            f"The prior for a response rate is {trial.priors.control} on the control and "
            f"{trial.priors.experimental} on an experimental arm."
        )
    for title, joins in zip(trial.titles, trial.joins or (), strict=False):
        if joins:
            controls = "the controls from then on" if trial.is_concurrent else "all controls"
            yield (
                f"{title} opens after {joins} patients, or sooner if no other arm is open, and "
                f"is compared with {controls}."
            )
    if trial.delay:
        yield delay_in_words(trial.delay, spec.time_unit)
    yield from _interim_rules(spec)
    if trial.control_floor:
        yield f"The control's share of new patients is never below {trial.control_floor:g}."
    yield (
        f"After the last of {parameters.max_patients} outcomes, an arm that is open and past its "
        f"burn-in succeeds if its probability of beating the control is at least "
        f"{parameters.superiority:g}."
    )


def _interim_rules(spec: AllocationSpec) -> Iterator[str]:
    trial, parameters = spec.trial, spec.parameters
    floor = ", as far as the control's least share allows" if trial.control_floor else ""
    yield (
        f"An arm's burn-in lasts until {max(trial.burn_in, 1)} of its outcomes are known. In that "
        f"time it is not judged, and gets an equal share of the patients{floor}."
    )
    looks = look_sizes(trial.looks, parameters.max_patients)
    if not looks:
        return
    yield (
        f"An interim look takes place {looks_in_words(looks)}. It finds P, each arm's posterior "
        "probability of beating the control. Until the next look, patients are randomized in "
        f"proportion to P to the power {parameters.exponent:g}, with 1/2 as the control's P."
    )
    if parameters.efficacy:
        then = "the trial stops" if trial.after_graduation == "stop" else "the others go on"
        yield (
            f"An arm graduates if its P is at least {parameters.efficacy:g}: it is declared better "
            f"than the control and closed, and {then}."
        )
    if parameters.futility:
        yield f"An arm is dropped if its P is below {parameters.futility:g}."
    if parameters.efficacy or parameters.futility:
        yield "The trial ends early if no arm is left."


def caveats(spec: AllocationSpec, method: Method) -> Iterator[str]:
    if spec.trial.comparison == "stratified":
        yield (
            "A drift that all arms share does not bias the comparisons, as shares stay the same "
            "within a period. Φ(Z) is the posterior probability under a flat prior on a common log "
            "odds ratio, by a normal approximation."
        )
    else:
        yield (
            "The analysis takes response rates to be constant. If they drift, adaptive "
            "randomization biases the comparisons, and the error rates are known only for the "
            "trends simulated. The remedy is a comparison stratified by the periods between looks "
            "(trial.comparison: stratified)."
        )
    if spec.parameters.futility:
        yield "The error rates hold only if arms are dropped as the rule says."
    if spec.trial.delay and (spec.parameters.efficacy or spec.parameters.futility):
        yield "An arm stays graduated or dropped, whatever the outcomes that were still pending."
    if method == "reference":
        yield f"Each posterior probability is a share of {spec.trial.reference.draws} draws."


def arm_table(spec: AllocationSpec, estimates: Estimates) -> Table:
    rows = [
        (name, *(metrics.get(f"reject_{arm + 1}") for arm in range(spec.trial.arm_count)))
        for name, metrics in estimates.items()
    ]
    decimals = (None, *[3] * spec.trial.arm_count)
    note = "Better than the control: by graduating at an interim look, or at the final analysis."
    columns = ("Scenario", *spec.trial.titles)
    return Table("Chance of being found better", columns, rows, decimals, note)


def figures(
    spec: AllocationSpec, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
) -> Iterator[Figure]:
    if spec.trial.arm_count > MAX_ARMS_DRAWN:
        return
    labels = ["Control", *spec.trial.titles]
    names = list(estimates)[:MAX_SCENARIOS_DRAWN]
    for count, noun in (("patients", "patients"), ("successes", "responders")):
        bars = [
            Bars(names, [estimates[name][f"{count}_{arm or 'control'}"] for name in names], label)
            for arm, label in enumerate(labels)
        ]
        yield Figure(f"{noun.capitalize()} by arm", "Scenario", f"Expected {noun}", bars)
    for name in [name for name, trials in examples.items() if trials][:2]:
        given = examples[name][0].patients["arm"]
        enrolled = np.arange(1, len(given) + 1)
        lines = [Line(enrolled, np.cumsum(given == arm), label) for arm, label in enumerate(labels)]
        caption = "How each arm grows in the scenario's first simulated trial."
        yield Figure(
            f"An example trial: {name}", "Patients enrolled", "Patients on the arm", lines, caption
        )
