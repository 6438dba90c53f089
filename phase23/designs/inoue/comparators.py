"""The conventional designs of section 2, run on patients from the same model."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.inoue.model import EXPERIMENTAL, STANDARD, Attrition, TrialPlan, TrueModel
from phase23.designs.inoue.nulls import is_null
from phase23.designs.inoue.setup import plan_of, tree_of, true_model_of
from phase23.designs.inoue.spec import MAX_SIZE, InoueSpec, Logrank, SimonThen, Truth
from phase23.protocol.design import Given, Outcomes, Procedure, Records
from phase23.protocol.spec import Problem
from phase23.protocol.wording import time_span
from phase23.stats.arrays import Bools, Floats
from phase23.stats.boundaries import BoundaryError, BoundaryRules, Shape, solve_for_power
from phase23.stats.sequential import Bounds
from phase23.trial.testing.boundary import listed

_SIZES = ("patients", "events", "duration", "responses")
_MIDPOINTS = (np.arange(100) + 0.5) / 100  # for integrals over the times of entry and of dropout


def comparators_of(spec: InoueSpec) -> dict[str, Procedure[Truth]]:
    given = spec.comparators.items()
    logrank = {name: Conventional(spec, one) for name, one in given if isinstance(one, Logrank)}
    return {
        name: SeparatePhases(one, logrank[one.then])
        if isinstance(one, SimonThen)
        else logrank[name]
        for name, one in given
    }


def bound_problems(spec: InoueSpec) -> Iterator[Problem]:
    for name, comparator in comparators_of(spec).items():
        try:
            if isinstance(comparator, Conventional):
                _ = comparator.bounds
        except BoundaryError as error:
            message = f"{str(error).rstrip('.')}. Give looks with more deaths between them"
            yield Problem(("comparators", name), message)


class Conventional(Procedure[Truth]):
    """Stratified log-rank tests with Pampallona and Tsiatis's bounds and a binding inner wedge."""

    def __init__(self, spec: InoueSpec, settings: Logrank) -> None:
        self.spec, self.settings = spec, settings

    @cached_property
    def plan(self) -> TrialPlan:
        """Its looks are the latest times at which each test is held."""
        settings, plan = self.settings, plan_of(self.spec.trial)
        if settings.events:
            plan = plan._replace(looks=np.full(len(settings.events), plan.max_duration))
        elif isinstance(settings.times, list):
            plan = plan._replace(looks=np.array(settings.times, float))
        rate, size = float(settings.rate), settings.max_patients or plan.max_patients
        return plan._replace(phase2_rate=rate, phase3_rate=rate, max_patients=size)

    @cached_property
    def deaths(self) -> Floats:
        """Planned at each look."""
        if self.settings.events:
            return np.array(self.settings.events, float)
        truths = [self.spec.truth] if self.spec.truth else self.spec.scenarios.values()
        models = [true_model_of(self.spec.trial, truth) for truth in truths]
        return np.sort([self._expected_deaths(one) for one in models], axis=0).mean(axis=0)

    def _expected_deaths(self, truth: TrueModel) -> Floats:
        """If all patients fared as on the standard arm."""
        plan = self.plan
        enrolled = np.minimum(plan.looks * plan.phase2_rate, plan.max_patients)
        entry = np.outer(enrolled / plan.phase2_rate, _MIDPOINTS)
        followed = plan.looks[:, None] - entry  # by look and entry
        died = self._dead_by(followed, truth)
        if hazard := truth.losses.dropout[STANDARD]:
            leaving = -np.expm1(-hazard * followed)
            stays = [-np.log1p(-leaving * share) / hazard for share in _MIDPOINTS]
            died += leaving * (np.mean([self._dead_by(one, truth) for one in stays], axis=0) - died)
        return enrolled * died.mean(axis=1)

    def _dead_by(self, time: Floats, truth: TrueModel) -> Floats:
        """The standard arm's distribution function of survival."""
        trial, (rates, pi, risks, shape, _) = self.spec.trial, truth
        followed = time[..., None] * risks  # the last axis is the stratum
        early = np.minimum(followed, trial.outcome_time * risks)
        late = (followed - early)[..., None] * rates[1 : len(trial.outcomes) + 1]
        alive = np.exp(-((early * rates[0]) ** shape)) * (np.exp(-(late**shape)) @ pi[STANDARD])
        return 1 - alive @ self.plan.strata

    @cached_property
    def bounds(self) -> Bounds:
        alpha, beta = self.settings.alpha_two_sided / 2, self.settings.beta
        rules = BoundaryRules(Shape(0, alpha), Shape(0, beta), binding=True, two_sided=True)
        return solve_for_power(tuple(self.deaths / self.deaths[-1]), rules, beta).bounds

    def derived(self) -> dict[str, Any]:
        upper, lower, _ = self.bounds
        return {"events": self.deaths.tolist(), "upper": listed(upper), "lower": listed(lower)}

    def sizes_in_words(self) -> str:
        events = self.settings.events
        end = (
            f"{events[-1]} deaths"
            if events
            else time_span(self.plan.looks[-1], self.spec.time_unit)
        )
        return f"It enrols up to {self.plan.max_patients} patients, and has its last look at {end}."

    def free_size(self) -> int | None:
        has_size = self.settings.events or self.settings.max_patients
        return None if has_size else self.plan.max_patients

    def resized(self, size: int) -> "Conventional":
        settings = self.settings.model_copy(update={"max_patients": min(size, MAX_SIZE)})
        resized = Conventional(self.spec, settings)
        try:
            _ = resized.bounds
        except BoundaryError:  # so few patients that all have died before the last looks
            return self
        return resized

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        from phase23.designs.inoue.conventional import LogrankBounds, logrank_trials
        from phase23.stats.draws import trial_keys

        trial, (upper, lower, _) = self.spec.trial, self.bounds
        schedule = LogrankBounds(np.array(self.settings.events or [], np.int64), upper, lower)
        true_model, keys = true_model_of(trial, truth), trial_keys(rng, trials)
        return logrank_trials(tree_of(trial), self.plan, true_model, schedule, keys)._asdict()

    def verdicts(self, records: Records, truth: Truth) -> dict[str, Bools]:
        look, z = records["look"], records["z"]
        bound = self.bounds.upper[look]
        last = len(self.plan.looks) - 1
        found = {"reject": z >= bound, "harm": z <= -bound, "early_stop": look < last}
        found["power"] = found["reject"] & (not is_null(self.spec.trial, truth))
        if self.settings.events:
            found["unreached"] = records["events"] < self.deaths[look]
        return found

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return {**self.verdicts(records, truth), **{name: records[name] for name in _SIZES}}


class SeparatePhases(Procedure[Truth]):
    """Simon's design on the experimental arm, then a pause to organize a separate phase III.

    Accrual waits for the outcomes of each stage. Phase III does not use the phase II data. In
    phase II, an outcome that is not obtained counts as no response.
    """

    def __init__(self, settings: SimonThen, phase3: Conventional) -> None:
        self.spec, self.settings, self.phase3 = phase3.spec, settings, phase3

    def sizes_in_words(self) -> str:
        phase2 = f"Phase III follows a phase II of up to {self.settings.n} patients."
        return f"{phase2} {self.phase3.sizes_in_words()}"

    def free_size(self) -> int | None:
        return self.phase3.free_size()

    def resized(self, size: int) -> "SeparatePhases":
        return SeparatePhases(self.settings, self.phase3.resized(size))

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        """Phase III is simulated only where phase II leads to it."""
        phase2 = self._phase2(truth, trials, rng)
        goes_on = phase2.pop("goes_on")
        records = {f"phase2_{name}": values for name, values in phase2.items()}
        for name, values in self.phase3.simulate(truth, int(goes_on.sum()), rng).items():
            records[name] = np.zeros(trials, values.dtype)
            records[name][goes_on] = values
        return records | {"goes_on": goes_on}

    def _phase2(self, truth: Truth, trials: int, rng: Generator) -> Records:
        from phase23.designs.inoue.conventional import single_arm
        from phase23.stats.draws import trial_keys

        trial, simon = self.spec.trial, self.settings
        plan, keys = plan_of(trial)._replace(max_patients=simon.n), trial_keys(rng, trials)
        patients = single_arm(tree_of(trial), plan, self._all_treated(truth), keys)
        clock, good, survival, dropout, missing = patients

        second = np.arange(simon.n) >= simon.n1
        entry = clock / simon.rate + second * trial.outcome_time
        responds = good & (survival >= trial.outcome_time)
        obtained = ~missing & (dropout >= np.minimum(survival, trial.outcome_time))
        counted = obtained & (good if simon.early_deaths == "ignored" else responds)
        continues = counted[:, : simon.n1].sum(axis=1) > simon.r1
        enrolled = ~second | continues[:, None]
        end = np.where(continues, entry[:, -1], entry[:, simon.n1 - 1]) + trial.outcome_time
        died = (survival <= dropout) & (entry + survival <= end[:, None])
        return {
            "goes_on": continues & (counted.sum(axis=1) > simon.r),
            "patients": enrolled.sum(axis=1),
            "events": (enrolled & died).sum(axis=1),
            "duration": end,
            "responses": (enrolled & responds).sum(axis=1),
        }

    def _all_treated(self, truth: Truth) -> TrueModel:
        true_model = true_model_of(self.spec.trial, truth)
        arms = [EXPERIMENTAL, EXPERIMENTAL]
        rates = true_model.rates.reshape(2, -1)[arms].ravel()
        losses = Attrition(*((by_arm[EXPERIMENTAL],) * 2 for by_arm in true_model.losses))
        return true_model._replace(rates=rates, pi=true_model.pi[arms], losses=losses)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        goes_on, verdicts = records["goes_on"], self.phase3.verdicts(records, truth)
        totals = {name: records[f"phase2_{name}"] + records[name] for name in _SIZES}
        totals["duration"] += self.spec.trial.accrual.organize * goes_on
        return {
            **{name: verdict & goes_on for name, verdict in verdicts.items()},
            "early_stop": ~goes_on | verdicts["early_stop"],
            **totals,
            "expanded": goes_on,
            "expansion_time": Given(records["phase2_duration"], goes_on),
        }
