"""Conventional trials to set beside the design, on the same patients' laws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from phase23.designs.seamless import wording
from phase23.designs.seamless.spec import Comparator, SeamlessSpec
from phase23.protocol.design import Method, Outcomes, Procedure, Records
from phase23.protocol.wording import time_span
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Ints
from phase23.trial.composed import simulation
from phase23.trial.composed.outcomes import hypothesis_keys, outcomes, rejection_metrics
from phase23.trial.composed.parts import PlannedLook, Target
from phase23.trial.composed.plan import Plan
from phase23.trial.conduct import Held, Schedule
from phase23.trial.metrics import at_look
from phase23.trial.population import Keys, Population, trial_keys
from phase23.trial.rules import Confirm, Resize
from phase23.trial.sequential.boundary import Boundary
from phase23.trial.snapshot import FULL
from phase23.trial.truth import Truth


def comparators_of(spec: SeamlessSpec, plan: Plan, level: float | None) -> dict[str, "AllArms"]:
    """They test at the `level` that the design's bounds have, or else at what those spend."""
    if level is None:
        level = sum(float(test.spent.sum()) for test in plan.tests if test.alpha)
    factor, unit = round(level / spec.trial.alpha, 6), spec.time_unit
    return {
        name: (Separate if one.kind == "separate" else AllArms)(plan, one, factor, unit)
        for name, one in spec.comparators.items()
    }


class Sizes(NamedTuple):
    """Of a trial with one look."""

    counted: float  # its outcomes or events; 0 if it falls at a time
    patients: float
    is_capped: bool  # enrolment ends at `patients`, which are otherwise only expected
    eligible: float = 1  # the share of those who come that it enrols


def like_sizes(plan: Plan, arms: int) -> Sizes:
    """Each of this many arms has what the design gives an arm that stays to the end."""
    last, end, groups = plan.timings[-1], plan.course[-1], 1 + arms * plan.allocation
    groups_at_end = 1 + plan.open_arms[-1] * plan.allocation
    controls = sum(spell.patients / spell.groups for spell in end.spells)
    if plan.patients and last.time is None:
        controls += (plan.patients - end.patients) / groups_at_end
    count = last.count * (groups / groups_at_end if last.per == "trial" else 1)
    return Sizes(float(count), controls * groups, plan.patients is not None)


def like_sizes_in_subgroup(plan: Plan, look: int) -> Sizes:
    """What the design has of the subgroup, if that goes on alone from this look."""
    rule, last, share = plan.looks[look].enrich, plan.timings[-1], plan.planned_on.prevalence
    assert rule is not None
    assert share is not None
    earlier, cap = plan.course[look].patients, rule.patients or plan.patients
    later = max(cap - earlier, 0) if cap else math.inf
    if last.time is not None and plan.accrual:
        later = min(later, share * (float(enrolled_by(plan.accrual, last.time)) - earlier))
    count = rule.last_count or last.count
    return Sizes(float(count), share * earlier + later, cap is not None, share)


def one_test(plan: Plan, sizes: Sizes, alpha_factor: float) -> Plan:
    """A trial with one look. One at a time follows the last patient for as long as the design."""
    timing, limit = (
        replace(plan.timings[-1], count=_whole(sizes.counted), pause=False),
        plan.max_duration,
    )
    if plan.accrual and sizes.patients < math.inf:
        own_end = time_to_enrol(plan.accrual, sizes.patients / sizes.eligible)
        later = float(own_end - _end_of_enrolment(plan))
        limit += max(later, 0)
        if timing.time is not None:
            timing = replace(timing, time=float(f"{timing.time + later:.4g}"))
    at_the_end = Boundary(family="final")
    return replace(
        plan,
        patients=_whole(sizes.patients) if sizes.is_capped else None,
        max_duration=limit,
        names=["final"],
        looks=[PlannedLook(timing)],
        targets=[
            Target(
                one.endpoint, at_the_end, alpha_factor * one.alpha, alpha_factor * one.raised_alpha
            )
            for one in plan.targets
        ],
        combines=plan.combines or plan.arms <= 6,  # the closed test, where its sets are few
        stop="first",
        combine="inverse_normal",
    )


def _scaled(sizes: Sizes, factor: float) -> Sizes:
    return sizes._replace(counted=factor * sizes.counted, patients=factor * sizes.patients)


def _whole(size: float) -> int:
    return math.ceil(size - 1e-6)


def _end_of_enrolment(plan: Plan) -> float:
    """When the design expects its last patient."""
    assert plan.accrual is not None
    last = [spell for spell in plan.course[-1].spells if spell.patients > 0][-1]
    return float(time_to_enrol(plan.accrual, last.clock + last.patients))


def _derived(final: Plan) -> dict[str, Any]:
    last = final.timings[-1]
    sizes = {"patients": final.patients, "count": last.count, "per": last.per}
    return sizes if last.time is None else sizes | {"time": last.time}


def choosing_looks(plan: Plan) -> list[int]:
    """Those that select or enrich; or, if there are none, the first that can stop the trial."""
    return sorted(plan.having("select") + plan.having("enrich")) or plan.having("require")[:1]


@dataclass(frozen=True)
class AllArms(Procedure[Truth]):
    """No arm is dropped and nothing adapts: one test, which allows for the number of arms."""

    design: Plan
    comparator: Comparator
    alpha_factor: float  # the level that the design's bounds have, over its `alpha`
    time_unit: str | None
    size: int | None = None  # in place of its `free_size`

    @cached_property
    def like(self) -> Sizes:
        return like_sizes(self.design, self.design.arms)

    def free_size(self) -> int | None:
        own = self.comparator
        if own.patients or own.events or own.outcomes:
            return None
        return _whole(self.like.counted or self.like.patients)

    def resized(self, size: int) -> Self:
        return replace(self, size=size)

    @cached_property
    def sizes(self) -> Sizes:
        like, own = self.like, self.comparator
        if self.size:
            return _scaled(like, self.size / (like.counted or like.patients))
        count = own.events or own.outcomes or like.counted
        if own.patients:
            return Sizes(count, own.patients, is_capped=True)
        # A larger count needs more patients.
        return (
            _scaled(like, count / like.counted)
            if count > like.counted
            else like._replace(counted=count)
        )

    @cached_property
    def final(self) -> Plan:
        return one_test(self.design, self.sizes, self.alpha_factor)

    def sizes_in_words(self) -> str:
        test = self._test_in_words(self.final)
        if self.design.hypotheses == 1:
            return f"It has {test}."
        kept = "both populations" if self.design.subgroup else "all arms"
        return f"It keeps {kept} to the end, with {test}."

    def _test_in_words(self, final: Plan) -> str:
        test = f"one analysis, at {wording.timing(final, 0, self.time_unit)}"
        return f"up to {final.patients} patients and {test}" if final.patients else test

    def chunk_size(self, method: Method) -> int:
        return simulation.chunk_size(self.final)

    def derived(self) -> dict[str, Any]:
        return _derived(self.final)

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

    @cached_property
    def like(self) -> Sizes:
        return like_sizes(self.design, self.design.open_arms[-1])

    @cached_property
    def enriched(self) -> Plan | None:
        """Phase III in the subgroup alone. It grows and shrinks with that in all patients."""
        if not (looks := self.design.having("enrich")):
            return None
        own, like, sizes = self.sizes, self.like, like_sizes_in_subgroup(self.design, looks[0])
        if self.free_size() is None:
            sizes = own._replace(eligible=sizes.eligible)
        else:
            sizes = _scaled(sizes, (own.counted or own.patients) / (like.counted or like.patients))
        return one_test(self.design, sizes, self.alpha_factor)

    def sizes_in_words(self) -> str:
        pause = self.comparator.pause
        then = f"After a pause of {time_span(pause, self.time_unit)}," if pause else "Then"
        words = (
            f"Phase II is this design up to look {choosing_looks(self.design)[-1] + 1}. {then} a "
            f"new trial tests what went on, with {self._test_in_words(self.final)}."
        )
        if self.enriched:
            words += f" In the subgroup alone it has {self._test_in_words(self.enriched)}."
        return words

    def derived(self) -> dict[str, Any]:
        if self.enriched is None:
            return super().derived()
        return super().derived() | {"enriched": _derived(self.enriched)}

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        population = self.design.population(truth)
        phase2 = self._phase2(population, trial_keys(rng, trials))
        arrays = self._phase3(population, trial_keys(rng, trials), phase2)
        went_on = phase2["arms"].any(axis=0)
        arrays["costs"][0, simulation.TIME] += self.comparator.pause
        arrays["costs"] = arrays["costs"] * went_on + phase2["costs"]
        arrays["unreached"] = (arrays["unreached"] & went_on) | phase2["unreached"]
        return {name: np.moveaxis(values, -1, 0) for name, values in arrays.items()}

    def _phase3(
        self, population: Population, keys: Keys, phase2: simulation.Arrays
    ) -> simulation.Arrays:
        arms, populations = phase2["arms"], phase2.get("populations")

        def run(final: Plan, rows: Ints) -> Iterator[simulation.Arrays]:
            start = arms[:, rows], None if populations is None else populations[:, rows]
            return final.schedule().run(
                population,
                keys[rows],
                lambda held, _: simulation.look_arrays(final, held)[0],
                start,
            )

        if self.enriched is None or populations is None:
            return simulation.joined(list(run(self.final, np.arange(len(keys)))))
        whole, alone = np.flatnonzero(populations[FULL]), np.flatnonzero(~populations[FULL])
        arrays = simulation.joined([*run(self.final, whole), *run(self.enriched, alone)])
        order = np.argsort(np.append(whole, alone))
        return {name: values[..., order] for name, values in arrays.items()}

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
