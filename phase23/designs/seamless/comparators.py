"""Conventional trials to set beside the design, on the same patients' laws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from phase23.designs.seamless.spec import Comparator, SeamlessSpec
from phase23.protocol.design import Method, Outcomes, Procedure, Records
from phase23.protocol.wording import time_span
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Array, Bools, Ints
from phase23.trial import guarantee, wording
from phase23.trial.course import mean_allocation
from phase23.trial.history import History
from phase23.trial.loop import Sampler, Step, next_look, run
from phase23.trial.metrics import at_look
from phase23.trial.outcomes import hypothesis_keys, metrics, outcomes, rejection_metrics
from phase23.trial.plan import Look, Plan
from phase23.trial.rules.enrich import Enrich
from phase23.trial.rules.rule import Gate, Rule
from phase23.trial.samplers.population import Keys, trial_keys
from phase23.trial.scenario import Scenario
from phase23.trial.simulation import history_of, simulate
from phase23.trial.snapshot import FULL
from phase23.trial.steps import steps_of
from phase23.trial.testing.boundary import Boundary
from phase23.trial.testing.combination import Closure, CombinationTest
from phase23.trial.testing.cumulative import CumulativeTest
from phase23.trial.testing.target import Target
from phase23.trial.truth import Truth

_FEW_ARMS = 6  # whose closed test has few enough sets for a comparator to use it unasked


def comparators_of(spec: SeamlessSpec, plan: Plan) -> dict[str, "AllArms"]:
    """They test at the level that the design's bounds have."""
    sides = 2 if plan.targets[0].two_sided else 1
    factor = round(guarantee.level(plan) / sides / spec.trial.one_sided_alpha, 5)
    return {
        name: (Separate if one.kind == "separate" else AllArms)(plan, one, factor)
        for name, one in spec.comparators.items()
    }


class Sizes(NamedTuple):
    """Of a trial with one look."""

    counted: float  # its outcomes or events; 0 if it falls at a time
    patients: float
    is_capped: bool  # enrolment ends at `patients`, which are otherwise only expected
    eligible: float = 1  # the share of those who come that it enrols


def like_sizes(plan: Plan, arms: int) -> Sizes:
    """Each of this many arms has, with the control, what the design gives an arm that stays to the
    end. Their ratio is the design's last."""
    last, end = plan.timings[-1], plan.course[-1]
    groups, groups_at_end = (1 + count * last.allocation for count in (arms, plan.open_arms[-1]))
    pairs = sum(one.patients / one.groups * (1 + one.allocation) for one in end.spells)
    controls = pairs / (1 + last.allocation)
    if plan.patients and last.time is None:
        controls += (plan.patients - end.patients) / groups_at_end
    count = last.count * (groups / groups_at_end if last.per == "trial" else 1)
    if last.per != "trial":
        overall = mean_allocation(end.spells)
        pair = (1 + overall) / float(last.per_control(arms, overall))
        count *= pair / ((1 + last.allocation) / float(last.per_control(arms)))
    return Sizes(float(count), controls * groups, plan.patients is not None)


def like_sizes_in_subgroup(plan: Plan, look: int, rule: Enrich) -> Sizes:
    """What the design has of the subgroup, if that goes on alone from this look."""
    last, share = plan.timings[-1], plan.planned_on.prevalence
    assert share is not None
    earlier, cap = plan.course[look].committed, rule.patients or plan.patients
    later = max(cap - earlier, 0) if cap else math.inf
    if last.time is not None and plan.accrual:
        later = min(later, share * (float(enrolled_by(plan.accrual, last.time)) - earlier))
    count = rule.last_count or last.count
    return Sizes(float(count), share * earlier + later, cap is not None, share)


def one_test(plan: Plan, sizes: Sizes, alpha_factor: float) -> Plan:
    """A trial with one look. One at a time follows the last patient for as long as the design."""
    timing, limit = (
        replace(plan.timings[-1], count=_whole(sizes.counted), pause=False, awaits_control=True),
        plan.max_duration,
    )
    if plan.accrual and sizes.patients < math.inf:
        own_end = time_to_enrol(plan.accrual, sizes.patients / sizes.eligible)
        later = float(own_end - _end_of_enrolment(plan))
        limit += max(later, 0)
        if timing.time is not None:
            timing = replace(timing, time=float(f"{timing.time + later:.4g}"))
    targets = [
        Target(
            one.endpoint,
            Boundary(family="final"),
            alpha_factor * one.alpha,
            alpha_factor * one.raised_alpha,
            two_sided=one.two_sided,
        )
        for one in plan.targets
    ]
    first = plan.tests[0]
    is_closed = first.is_adaptive or (plan.arms <= _FEW_ARMS and not first.target.two_sided)
    closure = Closure(first.intersection.method)
    return replace(
        plan,
        patients=_whole(sizes.patients) if sizes.is_capped else None,
        allocation=timing.allocation,
        max_duration=limit,
        looks=[Look("final", timing)],
        targets=targets,
        test_of=partial(CombinationTest, closure=closure) if is_closed else CumulativeTest,
        stop="first",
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
    choosing = sorted({place.look for place in plan.places if place.rule.chooses})
    return choosing or [place.look for place in plan.places_of(Gate)][:1]


def _is_of_phase2(rule: Rule) -> bool:
    return rule.chooses or isinstance(rule, Gate) or rule.allocation is not None


@dataclass(frozen=True)
class AllArms(Procedure[Truth]):
    """No arm is dropped and nothing adapts: one test, which allows for the number of arms."""

    design: Plan
    comparator: Comparator
    alpha_factor: float  # the level that the design's bounds have, over its `alpha`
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
        test = f"one analysis, at {wording.timing(final, 0)}"
        if self.design.reallocates:
            test += f", with {final.allocation:g} on an arm to 1 on control throughout"
        return f"up to {final.patients} patients and {test}" if final.patients else test

    def chunk_size(self, method: Method) -> int:
        return self.final.chunk_size

    def derived(self) -> dict[str, Any]:
        return _derived(self.final)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return simulate(self.final, truth, trial_keys(rng, trials)).records()

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        shown = {*rejection_metrics(self.final), "power", "patients", "events", "duration"}
        found = outcomes(self.final, History.from_records(records), self.final.scenario(truth))
        shown &= {*metrics(self.final)}
        kept = {name: values for name, values in found.items() if name in shown | {"unreached"}}
        if self.design.branch:  # every positive result of a comparator is of phase III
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
        look, rule = next((one[1:] for one in self.design.places_of(Enrich)), (0, None))
        if not isinstance(rule, Enrich):
            return None
        own, like, sizes = self.sizes, self.like, like_sizes_in_subgroup(self.design, look, rule)
        if self.free_size() is None:
            sizes = own._replace(eligible=sizes.eligible)
        else:
            sizes = _scaled(sizes, (own.counted or own.patients) / (like.counted or like.patients))
        return one_test(self.design, sizes, self.alpha_factor)

    def sizes_in_words(self) -> str:
        pause = self.comparator.pause
        then = f"After a pause of {time_span(pause, self.design.time_unit)}," if pause else "Then"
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
        scenario = self.design.scenario(truth)
        chosen, costs = self._phase2(scenario, trial_keys(rng, trials))
        phase3, went_on = (
            self._phase3(scenario, trial_keys(rng, trials), chosen),
            chosen.any(axis=0),
        )
        return replace(
            phase3,
            patients=costs["patients"] + went_on * phase3.patients,
            events=costs["events"] + went_on * phase3.events,
            time=costs["time"] + went_on * (phase3.time + self.comparator.pause),
            unreached=costs["unreached"] | (went_on & phase3.unreached),
        ).records()

    def _phase2(self, scenario: Scenario, keys: Keys) -> tuple[Bools, dict[str, Array]]:
        """What it chooses, and what it takes. It enrols no more than its last look needs."""
        design = self.design
        looks = [
            look._replace(rules=[one for one in look.rules if _is_of_phase2(one)])
            for look in design.looks[: choosing_looks(design)[-1] + 1]
        ]
        # The rules may read the design's own conditional power, and so keep their places in it.
        steps = [
            Step(
                look.timing, [one.act for one in design.places_at(index) if one.rule in look.rules]
            )
            for index, look in enumerate(looks)
        ]
        plan = replace(
            design, patients=None if looks[-1].timing.counts_outcomes else design.patients
        )
        tested = design.targets[0].endpoint

        def read(sampler: Sampler, _: slice) -> tuple[Bools, dict[str, Array]]:
            held = run(steps, sampler)
            last = np.array([one.after.arms.any(axis=0) for one in held])[:-1].sum(axis=0)
            by_look = [
                {
                    "patients": now.committed,
                    "events": now.events(tested.name).sum(axis=0) if design.counts_events else 0,
                    "time": now.effective_at,
                    "unreached": now.unreached,
                }
                for now in (one.before for one in held)
            ]
            costs = {
                name: at_look(
                    np.array([np.broadcast_to(one[name], last.shape) for one in by_look]), last
                )
                for name in by_look[0]
            }
            return held[-1].after.open_hypotheses, costs

        chosen, costs = zip(
            *plan.sampler(scenario).batches(plan, scenario, keys, read), strict=True
        )
        return np.hstack(chosen), {
            name: np.hstack([one[name] for one in costs]) for name in costs[0]
        }

    def _phase3(self, scenario: Scenario, keys: Keys, chosen: Bools) -> History:
        def histories(final: Plan, trials: Ints) -> Iterator[History]:
            def read(sampler: Sampler, rows: slice) -> History:
                own, steps = chosen[:, trials[rows]], steps_of(final)
                start = sampler.start.with_open(own).with_state(settled=~own)
                sampler, start = sampler.going_on(sampler.start, start, steps)
                return history_of(final, [next_look(steps, sampler, start)])[0]

            return final.sampler(scenario).batches(final, scenario, keys[trials], read)

        if self.enriched is None:
            return History.joined(list(histories(self.final, np.arange(len(keys)))))
        whole, alone = np.flatnonzero(chosen[FULL]), np.flatnonzero(~chosen[FULL])
        both = History.joined([*histories(self.final, whole), *histories(self.enriched, alone)])
        order = np.argsort(np.append(whole, alone))
        return History.from_arrays({name: values[..., order] for name, values in both.arrays()})

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        chosen = zip(
            hypothesis_keys(self.design), History.from_records(records).is_open[0], strict=True
        )
        return super().decide(records, truth) | {f"select_{key}": flags for key, flags in chosen}
