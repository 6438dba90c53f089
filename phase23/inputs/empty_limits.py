"""Refusing a limit on the familywise error where no null hypothesis is true."""

from collections.abc import Collection, Iterator

from phase23.errors import InputError
from phase23.inputs.spec import Spec
from phase23.protocol.design import FAMILYWISE, AnyDesign
from phase23.protocol.regions import landmarks


def refuse_empty_limits(spec: Spec, scenarios: Collection[str]) -> None:
    """Of the limits in these scenarios. A spec with one still loads, as stored results need."""
    design = spec._design
    messages = [
        f"{spec.source}: constraints.{index}: no null hypothesis is true in {name}, so "
        f"`{constraint.metric}` is 0 there whatever the design, and this limit is empty. Put it on "
        "a scenario in which a null hypothesis is true. Under a margin, that has an arm on the "
        "margin, not one equal to the control."
        for index, constraint in enumerate(design.spec.constraints)
        if constraint.metric.startswith(FAMILYWISE) and constraint.max is not None
        for name, members in _as_written(spec, constraint.scenarios)
        if set(members) & set(scenarios) and not any(_has_a_null(design, one) for one in members)
    ]
    if messages:
        raise InputError("\n".join(messages))


def _as_written(spec: Spec, names: Collection[str]) -> Iterator[tuple[str, list[str]]]:
    """Groups fall into scenarios. A grid stays whole: like a region, it may leave the null."""
    model = spec._design.spec
    members = dict.fromkeys(one for name in names for one in model.members(name))
    for written in spec._document["scenarios"]:
        if limited := [one for one in model.members(written) if one in members]:
            yield (written if len(limited) > 1 else limited[0]), limited


def _has_a_null(design: AnyDesign, scenario: str) -> bool:
    truths = landmarks(design.spec.scenarios[scenario], design.spec.regions.get(scenario))
    return any(any(design.true_nulls(truth)) for _, truth in truths)
