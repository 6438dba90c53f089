"""Conditional power by simulation: an interim look's data are continued, and tested at the end.

Hypotheses count from 0: the arms, or the full population and then the subgroup.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tests.audit import continuation
from tests.audit.case import Case, Saved
from tests.audit.closed_test import combined_p, intersection_p, sets_with
from tests.audit.continuation import date_of_count, score

FULL, SUBGROUP = 0, 1
_NUMBERS = {"full population": FULL, "marker": SUBGROUP}


def going_on(row):
    """From a row of a saved trial's looks."""
    names = row["Going on"].split(", ") if row["Going on"] else []
    return [_NUMBERS[name] if name in _NUMBERS else int(name) - 1 for name in names]


@dataclass
class Interim:
    """A look at or after the one at which the stages part. Looks count from 0."""

    case: Case
    trial: Saved
    look: int
    analysis: object
    last_count: int | None  # if this look or an earlier one has changed it

    def __post_init__(self):
        self.draft, self.open = self.case.draft, going_on(self.trial.looks[self.look])
        self.planned = list(self.case.document["parameters"]["looks"].values())
        self.hypotheses = list(range(2 if self.draft.has_subgroup else self.draft.arms))
        self.arms = [1] if self.draft.has_subgroup else [one + 1 for one in self.open]
        self.is_enriched = self.draft.has_subgroup and self.open == [SUBGROUP]
        self.so_far = continuation.patients_of(self.draft, self.trial.patients)

    def cut(self, look):
        return float(self.trial.looks[look]["Time"]) if self.draft.has_clock else look + 1

    @cached_property
    def adaptation(self):
        for rules in (("select", "enrich", "resize"), ("require",)):
            for look, keys in enumerate(self.planned):
                if keys.keys() & rules:
                    return look
        return 0

    def rejections(self, hypothesis, copies, rng, benefit=None):
        """By continuation, at the effects observed or at a given benefit."""
        cut, bound = self.cut(self.look), self.analysis.cutoffs["upper_by_look"][-1]
        laws = continuation.observed_laws(self.draft, self.so_far, cut)
        compared = np.isin(self.so_far.arm, (0, hypothesis + 1))
        if self.draft.has_subgroup:
            compared = self.so_far.inside | (hypothesis == FULL)
        sigma = continuation.observed_sigma(self.draft, self.so_far, cut, laws, compared)
        if benefit is not None:
            laws = continuation.at_benefit(self.draft, laws, benefit)
        patients = continuation.with_entrants(
            self.draft, self.so_far, cut, self._entrants, self.arms, self.is_enriched, copies, rng
        )
        patients = continuation.followed_up(self.draft, patients, cut, laws, sigma, rng)
        end = self._date(patients, -1, self.last_count)
        if self.analysis.derived["method"] == "cumulative":
            return _z(self._scores(patients, True, end)[hypothesis]) >= bound
        return self._closed_p(hypothesis, *self._stages(patients, end)) <= ndtr(-bound)

    # The rest of the trial

    @property
    def _entrants(self):
        """Up to the end of enrolment; or more than the last look can need."""
        draft, last, cut = self.draft, self.planned[-1], self.cut(self.look)
        raised = self.last_count
        cap = self.case.document["parameters"].get("patients")
        for keys in self.planned:
            if raised and "resize" in keys:
                cap = keys["resize"].get("patients", cap)
        if self.is_enriched:
            cap = last.get("enriched", {}).get("patients", cap)
        if "time" in last:
            enough = 1.2 * draft.rate * (last["time"] - cut) + 30
        else:
            groups = draft.groups(len(self.arms))
            scale = {"trial": 1, "control": groups, "arm": groups / draft.allocation}[last["per"]]
            enough = 1.2 * scale * (raised or draft.count("final")) + 10 * draft.rate
        left = np.inf if cap is None else cap - (self.so_far.entry <= cut).sum()
        return max(round(min(enough, left)), 0)

    def _date(self, patients, look, count=None):
        keys = self.planned[look]
        if "time" in keys:
            return np.full(len(patients.arm), keys["time"])
        count = count or keys.get("events") or keys["outcomes"]
        counts = {
            "trial": [([0, *self.arms], count)],
            "control": [([0], count)],
            "arm": [([0], round(count / self.draft.allocation))]
            + [([arm], count) for arm in self.arms],
        }[keys["per"]]
        among = patients.inside | (not self.is_enriched)
        dates = [
            date_of_count(patients, needed, among & np.isin(patients.arm, arms))
            for arms, needed in counts
        ]
        return np.max(dates, axis=0).clip(self.cut(self.look))

    # Its test

    def _scores(self, patients, among, date):
        """By hypothesis, the score and its variance."""
        draft = self.draft
        if not draft.has_subgroup:
            return np.array(
                [score(draft, patients, one + 1, among, date) for one in self.hypotheses]
            )
        inside, outside = (
            score(draft, patients, 1, among & side, date)
            for side in (patients.inside, ~patients.inside)
        )
        return np.array([inside + outside, inside])

    def _stages(self, patients, end):
        """The scores of stage 1, and those of each part of stage 2 with its squared weight."""
        derived, parting = self.analysis.derived, self.cut(self.adaptation)
        if derived["stage1"] == "cohort":
            is_first = patients.entry <= parting
            read_until, end = self._follow_up(patients, is_first, end)
            first = self._scores(patients, is_first, read_until)
        else:
            is_first, first = np.zeros_like(patients.inside), self._scores(patients, True, parting)

        def between(start, stop):
            if self.draft.endpoints["tested"].kind == "survival":
                return np.subtract(*(self._scores(patients, ~is_first, at) for at in (stop, start)))
            is_new = patients.known_at > np.reshape(start, (-1, 1))
            return self._scores(patients, ~is_first & is_new, stop)

        if (share := derived.get("stage2_share_before_last")) is None:
            return first, [(1, between(parting, end))]
        is_held = self.look == len(self.planned) - 2
        before = self.cut(self.look) if is_held else self._date(patients, -2)
        return first, [(share, between(parting, before)), (1 - share, between(before, end))]

    def _follow_up(self, patients, is_first, end):
        """Until when the first cohort is read, and when the last look then falls."""
        if given := self.draft.test.get("stage1_follow_up"):
            until = given.get("time") or date_of_count(patients, given["events"], is_first)
            return until, np.maximum(end, until)
        is_resized = any("resize" in keys for keys in self.planned)
        if is_resized and self.draft.endpoints["tested"].kind == "survival":
            return self._date(patients, -1), end
        return end, end

    def _closed_p(self, hypothesis, first, parts):
        test, looks, count = self.draft.test, self.trial.looks, len(self.hypotheses)
        counted = going_on(looks[self.adaptation - 1]) if self.adaptation else self.hypotheses
        if test.get("dropped") == "ignored":
            counted = self.open
        z1, z2 = np.full((2, count, parts[0][1].shape[-1]), -np.inf)
        for one in counted:
            z1[one] = _z(first[one])
        for one in self.open:
            z2[one] = sum(np.sqrt(share) * _z(scores[one]) for share, scores in parts)
        confirmed = [number - 1 for number in self.analysis.statistics["rejected"]]
        if test.get("stop") != "each":
            confirmed = []
        rivals = [one for one in self.hypotheses if one != hypothesis and one not in confirmed]
        went_on, method = going_on(looks[self.adaptation]), test.get("intersection", "dunnett")
        passes_alpha = "second" in test and test["second"].get("pass_on", True)
        found = []
        for members in sets_with(hypothesis, rivals):
            later = [one for one in members if one in went_on]
            p1 = intersection_p(method, z1[members], self._correlation(first))
            p2 = intersection_p(method, z2[later], self._correlation(parts[-1][1]))
            p = combined_p(test.get("combine"), self.analysis.derived["stage1_share"][-1], p1, p2)
            found.append(p / (0.5 + len(members) / (2 * count)) if passes_alpha else p)
        return np.max(found, axis=0)

    def _correlation(self, scores):
        if not self.draft.has_subgroup:
            return self.draft.allocation / (1 + self.draft.allocation)
        (_, full), (_, subgroup) = scores
        return np.sqrt(np.clip(subgroup / np.maximum(full, 1e-9), 0, 0.99))


def _z(scores):
    benefit, variance = scores
    return benefit / np.sqrt(np.maximum(variance, 1e-9))
