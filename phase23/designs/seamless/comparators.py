"""Conventional trials to set beside the design, on the same patients' laws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.seamless import wording
from phase23.designs.seamless.spec import Comparator
from phase23.protocol.design import Method, Outcomes, Procedure, Records
from phase23.protocol.wording import time_span
from phase23.trial.composed import simulation
from phase23.trial.composed.outcomes import hypothesis_keys, outcomes, rejection_metrics
from phase23.trial.composed.parts import PlannedLook, Target
from phase23.trial.composed.plan import Plan
from phase23.trial.conduct import Held, Schedule
from phase23.trial.metrics import at_look
from phase23.trial.population import Keys, Population, trial_keys
from phase23.trial.rules import Confirm, Resize
from phase23.trial.sequential.boundary import Boundary
from phase23.trial.truth import Truth


def one_test(plan: Plan, comparator: Comparator, arms: int) -> Plan:
    """A trial of this many arms with one look, at which each has what the design gives it."""
    last, groups = plan.timings[-1], 1 + arms * plan.allocation
    groups_at_end = 1 + plan.open_arms[-1] * plan.allocation
    count = math.ceil(last.count * (groups / groups_at_end if last.per == "trial" else 1) - 1e-9)
    patients = comparator.patients
    if patients is None and plan.patients:
        controls = sum(spell.patients / spell.groups for spell in plan.course[-1].spells)
        controls += (plan.patients - plan.course[-1].patients) / groups_at_end
        patients = math.ceil(controls * groups - 1e-6)
    timing = replace(last, count=comparator.events or comparator.outcomes or count, pause=False)
    at_the_end = Boundary(family="final")
    return replace(
        plan,
        patients=patients,
        names=["final"],
        looks=[PlannedLook(timing)],
        targets=[
            Target(one.endpoint, at_the_end, one.alpha, one.raised_alpha) for one in plan.targets
        ],
        combines=plan.combines or plan.arms <= 6,  # the closed test, where its sets are few
        stop="first",
        combine="inverse_normal",
    )


def choosing_looks(plan: Plan) -> list[int]:
    """Those that select or enrich; or, if there are none, the first that can stop the trial."""
    return sorted(plan.having("select") + plan.having("enrich")) or plan.having("require")[:1]


def in_words(design: Plan, comparator: Comparator, time_unit: str | None) -> str:
    is_separate = comparator.kind == "separate"
    final = one_test(design, comparator, design.open_arms[-1] if is_separate else design.arms)
    size = f"up to {final.patients} patients and " * bool(final.patients)
    test = f"{size}one analysis, at {wording.timing(final, 0, time_unit)}"
    if not is_separate:
        kept = "both populations" if design.subgroup else "all arms"
        return f"{kept} to the end, with {test}" if design.hypotheses > 1 else test
    pause = f", after a pause of {time_span(comparator.pause, time_unit)}," * bool(comparator.pause)
    return (
        f"phase II as this design up to look {choosing_looks(design)[-1] + 1}; then{pause} a new "
        f"trial of what went on, with {test}"
    )


class AllArms(Procedure[Truth]):
    """No arm is dropped and nothing adapts: one test, which allows for the number of arms."""

    def __init__(self, design: Plan, comparator: Comparator, arms: int | None = None) -> None:
        self.design, self.comparator = design, comparator
        self.final = one_test(design, comparator, arms or design.arms)

    def chunk_size(self, method: Method) -> int:
        return simulation.chunk_size(self.final)

    def derived(self) -> dict[str, Any]:
        last = self.final.timings[-1]
        return {"patients": self.final.patients, "count": last.count, "per": last.per}

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return simulation.record(self.final, truth, trial_keys(rng, trials), estimating=False)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        shown = {*rejection_metrics(self.final), "power", "patients", "events", "duration"}
        found = outcomes(self.final, records, truth)
        kept = {name: values for name, values in found.items() if name in shown | {"unreached"}}
        if self.design.having("otherwise"):  # every positive result of a comparator is of phase III
            kept["reject_phase3"] = kept["reject"]
        return kept


class Separate(AllArms):
    """Phase II is the design up to its last choice. Phase III is a new trial of what that chose."""

    def __init__(self, design: Plan, comparator: Comparator) -> None:
        super().__init__(design, comparator, design.open_arms[-1])

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        population = self.design.population(truth)
        phase2 = self._phase2(population, trial_keys(rng, trials))
        batches = self.final.schedule().run(
            population,
            trial_keys(rng, trials),
            lambda held, _: simulation.look_arrays(self.final, held)[0],
            (phase2["arms"], phase2.get("populations")),
        )
        arrays, went_on = simulation.joined(list(batches)), phase2["arms"].any(axis=0)
        arrays["costs"][0, simulation.TIME] += self.comparator.pause
        arrays["costs"] = arrays["costs"] * went_on + phase2["costs"]
        arrays["unreached"] = (arrays["unreached"] & went_on) | phase2["unreached"]
        return {name: np.moveaxis(values, -1, 0) for name, values in arrays.items()}

    def _phase2(self, population: Population, keys: Keys) -> simulation.Arrays:
        """It confirms nothing, and enrols no more patients than its last look needs."""
        plan = self.design
        looks = [
            replace(
                look, rules=[one for one in look.rules if not isinstance(one, Confirm | Resize)]
            )
            for look in map(plan.look, range(choosing_looks(plan)[-1] + 1))
        ]
        patients = None if plan.outlook.counts_outcomes(looks[-1]) else plan.patients

        def read(held: list[Held], _: Keys) -> simulation.Arrays:
            chosen = held[-1].after
            last = np.array([one.after.arms.any(axis=0) for one in held])[:-1].sum(axis=0)
            return {
                "arms": chosen.arms,
                "costs": at_look(
                    np.array([simulation.costs_at(plan, one.before) for one in held]), last
                ),
                "unreached": at_look(np.array([one.unreached for one in held]), last),
                **({} if chosen.populations is None else {"populations": chosen.populations}),
            }

        schedule = Schedule(looks, patients, plan.patients_to_draw, plan.max_duration)
        return simulation.joined(list(schedule.run(population, keys, read)))

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        chosen = zip(hypothesis_keys(self.design), records["open"][:, 0].T, strict=True)
        return super().decide(records, truth) | {f"select_{key}": flags for key, flags in chosen}
