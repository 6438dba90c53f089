"""The operating characteristics of one design, with its regions at their worst points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from phase23.evaluation.close_calls import judged_in_steps
from phase23.evaluation.judgement import Examination, Judgement, needs_of
from phase23.evaluation.proof_check import with_proofs_checked
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import Limit
from phase23.results.result import RegionResult
from phase23.running.evaluate import Evaluator, choose_methods

PILOT_TRIALS = 400
UNREACHABLE = 1e6  # a limit that every point breaks, so that the worst is sought in earnest
NULL_BELOW = 0.5  # without a `power`, a scenario that rejects less often is taken for a null


def methods_for(
    design: AnyDesign, asked: Method | None, scenarios: Sequence[str], limits: Sequence[Limit]
) -> dict[str, Method]:
    needs = needs_of(limit.ignoring_futility(design.nonbinding_metrics()) for limit in limits)
    return choose_methods(design, asked, {name: needs.get(name, []) for name in scenarios})


def characterize(
    evaluator: Evaluator,
    design: AnyDesign,
    limits: Sequence[Limit],
    methods: Mapping[str, Method],
    checked: bool,
    title: str,
    also: Sequence[str] = (),
) -> tuple[Examination, Judgement]:
    """Run the scenarios of `methods`. With `checked`, simulation checks what a theory says."""
    simulation, limited = evaluator.spec.simulation, {limit.scenario for limit in limits}
    free = [name for name in methods if name in evaluator.spec.regions and name not in limited]
    examination = Examination(evaluator, design, "design", limits, methods)
    examination.scan(simulation.trials)
    if checked:
        examination.check_theory(simulation.confidence)

    # A region without a constraint is searched in the same way, but gets no verdict.
    aims = [_aim(evaluator, design, name, methods[name]) for name in free]
    others = Examination(evaluator, design, "design", aims, methods)
    others.scan(simulation.trials)
    both = replace(
        examination,
        stated=[*limits, *aims],
        scans=examination.scans | others.scans,
        points=examination.points | others.points,
    )
    if checked and simulation.confidence and not simulation.states_trials:
        found = judged_in_steps(both, evaluator, title, also)
    else:
        found = both.judge(evaluator, simulation.confidence, title, also=also)
    regions = found.regions | {name: _without_limit(found.regions[name]) for name in free}
    found = found._replace(verdicts=found.verdicts[: len(limits)], regions=regions)
    return examination, with_proofs_checked(examination, found) if checked else found


def _aim(evaluator: Evaluator, design: AnyDesign, scenario: str, method: Method) -> Limit:
    """The highest `reject` among nulls, and else the lowest power. No value keeps this limit."""
    trials = min(PILOT_TRIALS, evaluator.spec.simulation.trials)
    pilot = evaluator.aside("pilot").summaries(
        design, "pilot", {scenario: method}, f"Scanning {scenario}", {scenario: trials}
    )[scenario]
    power, reject = pilot.interval("power"), pilot.interval("reject")
    if power and power.value:
        return Limit("power", scenario, UNREACHABLE, upper=False)
    if reject and (power or reject.value < NULL_BELOW):
        return Limit("reject", scenario, -UNREACHABLE, upper=True)
    metric = "reject" if reject else next(filter(pilot.interval, design.headline()))
    return Limit(metric, scenario, UNREACHABLE, upper=False)


def _without_limit(region: RegionResult) -> RegionResult:
    worst = [one.model_copy(update={"limit": None}) for one in region.worst]
    return region.model_copy(update={"worst": worst})
