"""From a spec to the plan of its trial."""

import math
from dataclasses import replace

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.trial.plan import Look, Plan
from phase23.trial.samplers.by_stage import ByStage
from phase23.trial.testing.target import Target
from phase23.trial.timing import Timing


def plan_of(model: EndpointModel, is_real: bool) -> Plan:
    trial, endpoint, counts = model.trial, model.compared, model.track.rounded.tolist()
    if not (trial.accrual or is_real):
        endpoint = replace(endpoint, delay=0)
    if model.loses_outcomes:
        counts[-1] = 0  # the last look takes all that come
    limit = model.time_limit if trial.max_duration or not is_real else math.inf
    return Plan(
        arm_names=[1],
        endpoints={endpoint.name: endpoint},
        looks=[
            Look(str(number), Timing(endpoint, count, allocation=trial.allocation))
            for number, count in enumerate(counts, 1)
        ],
        targets=[Target.of(endpoint, model.track)],
        allocation=trial.allocation,
        accrual=model.enrolment.accrual if model.enrolment else None,
        patients=model.enrolled,
        max_duration=limit,
        time_unit=model.spec.time_unit,
        planned_on=model.as_truth(model.assumed),
        truths=[model.as_truth(truth) for truth in model.spec.scenarios.values()],
        priors=trial.priors,
        samplers=(ByStage, *Plan.samplers),
    )
