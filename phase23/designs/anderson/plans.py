"""From a spec to the plan of its trial: phase III, with phase II as a branch."""

import math
from dataclasses import dataclass

from phase23.designs.anderson.phases import Phases
from phase23.protocol.data import Decision
from phase23.trial.plan import Look, Plan
from phase23.trial.rules.conditions import Condition
from phase23.trial.rules.require import Require
from phase23.trial.rules.rule import Place, Rule
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.target import Target
from phase23.trial.timing import Timing


class CommonFutility(Require):
    def if_overruled(self, plan: Plan) -> str | None:
        if self.binding and plan.parent is None:
            return "The overall type I error counts on that being obeyed; phase III's own does not."
        return super().if_overruled(plan)


@dataclass(frozen=True, kw_only=True)
class Adaptation(Require):
    """A trial that does not meet it stops enrolment, and goes on as phase II."""

    key = "select"
    has_branch = True

    phases: Phases

    def branch(self, place: Place) -> Plan:
        phases, endpoint = self.phases, self.phases.compared
        timings = {
            str(number): Timing(endpoint, events, allocation=place.plan.allocation, patients=0)
            for number, events in enumerate(phases.parameters.phase2_events, phases.common + 1)
        }
        return place.plan.branched(place.look, timings, Target.of(endpoint, phases.phase2))

    def decision(self, before: Snapshot, after: Snapshot) -> Decision:
        return "phase3"


def plan_of(phases: Phases, is_real: bool) -> Plan:
    trial, parameters, endpoint = phases.trial, phases.parameters, phases.compared
    rules: list[list[Rule]] = [[] for _ in phases.phase3.counts]
    for look, z in enumerate(parameters.futility):
        if z is not None:
            rules[look].append(
                CommonFutility([Condition(endpoint, "z", z)], trial.futility_binding)
            )
    selection = Condition(endpoint, "z", parameters.select)
    rules[phases.common - 1].append(Adaptation([selection], phases=phases))
    return Plan(
        arm_names=[1],
        endpoints={endpoint.name: endpoint},
        looks=[
            Look(str(look + 1), Timing(endpoint, events, allocation=trial.allocation), rules[look])
            for look, events in enumerate(phases.phase3.rounded.tolist())
        ],
        targets=[Target.of(endpoint, phases.phase3)],
        allocation=trial.allocation,
        accrual=phases.process.enrolment.accrual,
        patients=phases.process.patients,
        max_duration=phases.process.limit if trial.max_duration or not is_real else math.inf,
        time_unit=phases.spec.time_unit,
        planned_on=phases.as_truth(phases.assumed),
        truths=[phases.as_truth(truth) for truth in phases.spec.scenarios.values()],
        priors=trial.priors,
    )
