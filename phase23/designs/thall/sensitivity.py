"""Doubts about a real trial's data, each tried for whether it changes the decision."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.designs.thall import history
from phase23.designs.thall.comparison import Conclusion, conclusion, seen_data
from phase23.designs.thall.cutoffs import finite_ratio
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.inputs import NULL, TARGET, UNKNOWN, Data, Regressions
from phase23.designs.thall.numerics.ratio import EVERYWHERE, log_probabilities
from phase23.designs.thall.spec import ThallSpec
from phase23.protocol.data import TrialData
from phase23.stats.arrays import Bools

_ROUNDING = 0.01  # the share of the window by which a follow-up may fall short of it
_PRIOR_FACTOR = 2  # by which arm_sd is changed either way
_CLEARLY = 0.15  # a difference in log R that the quick rule's error does not explain


@dataclass(frozen=True)
class Sensitivity:
    """Variants are computed as a simulation would, and compared with the data computed likewise."""

    spec: ThallSpec
    data: TrialData
    stage: int
    arms: Sequence[int]
    seen: Data

    def notes(self) -> Iterator[str]:
        trial, seen = self.spec.trial, self.seen
        if dropped := int((seen.arm < 0).sum()):
            yield f"Stage 2 leaves out the {dropped} patients of the arms that were dropped."
        models = "both models" if trial.priors.toxicity_shift else "the toxicity model only"
        for word, who in (("pending", self._blank & ~self._missing), ("missing", self._missing)):
            if who.any():
                yield (
                    f"Toxicity is {word} for {who.sum()} of the patients. "
                    f"They are left out of {models}."
                )
        for lack in self._lacks():
            yield f"{lack}, so R depends on the prior arm_sd = {trial.priors.arm_sd:g}."

    def warnings(self) -> Iterator[str]:
        yield from self._open_windows()
        yield from self._unknown_toxicities()
        yield from self._prior()
        yield from self._stage_1()

    def _conclusion(self, seen: Data, model: Regressions | None = None) -> Conclusion:
        logs = log_probabilities(seen, model or model_of(self.spec.trial), EVERYWHERE)
        return conclusion(self.stage, self.arms, seen, logs, self.spec.parameters)

    @cached_property
    def _as_given(self) -> Conclusion:
        return self._conclusion(self.seen)

    def _words(self, found: Conclusion) -> str:
        label = self.data.labels[found.arm]
        return f"the decision would be {found.decision} ({_ratio(found)} for arm {label})"

    @cached_property
    def _blank(self) -> Bools:
        return np.asarray((self.seen.arm >= 0) & (self.seen.toxicity == UNKNOWN))

    @cached_property
    def _within_window(self) -> Bools:
        """Who entered less than a window ago; without entry times, who is censored before it."""
        window, data = (1 - _ROUNDING) * self.spec.trial.toxicity_window, self.data
        if "entry" in data.columns:
            return history.last_date(data) - data.columns["entry"] < window
        return ~self.seen.event & (self.seen.time < window)

    @cached_property
    def _missing(self) -> Bools:
        """Blank although the window is over."""
        window, data = (1 + _ROUNDING) * self.spec.trial.toxicity_window, self.data
        if "entry" in data.columns:
            return self._blank & (history.last_date(data) - data.columns["entry"] >= window)
        return self._blank & (self.seen.time >= window)

    def _lacks(self) -> Iterator[str]:
        seen = self.seen
        for number, arm in enumerate([0, *self.arms]):
            lacking = [
                what
                for what, happened in (("events", seen.event), ("toxicities", seen.toxicity == 1))
                if not happened[seen.arm == number].any()
            ]
            if lacking:
                yield f"Arm {self.data.labels[arm]} has no {' and no '.join(lacking)} yet"

    def _open_windows(self) -> Iterator[str]:
        """Early on, a toxicity can be known but its absence cannot. So the design uses neither."""
        seen, trial = self.seen, self.spec.trial
        left_early = ~seen.event & (seen.time < (1 - _ROUNDING) * trial.toxicity_window)
        early = (seen.arm >= 0) & ~self._blank & (self._within_window | left_early)
        if trial.pending_toxicity == "known" or not early.any():
            return
        found = self._conclusion(seen._replace(toxicity=np.where(early, UNKNOWN, seen.toxicity)))
        effect = self._words(found)
        if not found.differs_from(self._as_given):
            effect = f"the decision would be the same ({_ratio(found)})"
        cut = self.data.at is None and "entry" in self.data.columns
        yield (
            f"{early.sum()} patient(s) have a toxicity value although they were not watched for "
            f"the whole window. These were used, but the design leaves them out. Then {effect}. "
            f"Empty those cells{', or give the date of the analysis with --at' if cut else ''}."
        )

    def _unknown_toxicities(self) -> Iterator[str]:
        seen, missing = self.seen, self._missing
        if self.spec.trial.pending_toxicity == "known" and (self._blank & ~missing).any():
            yield "The design assumes that every patient's toxicity is known, but some are pending."
        for treated, standard in ((1, 0), (0, 1)) if missing.any() else ():
            filled = np.where(missing, np.where(seen.arm > 0, treated, standard), seen.toxicity)
            found = self._conclusion(seen._replace(toxicity=filled))
            if found.differs_from(self._as_given):
                who = "experimental arms" if treated else "standard"
                yield (
                    f"Toxicity is missing for {missing.sum()} patient(s), which is taken to be at "
                    f"random. Had those on the {who} all had one, and the others none, "
                    f"{self._words(found)}."
                )
                return

    def _prior(self) -> Iterator[str]:
        lack, model = next(self._lacks(), None), model_of(self.spec.trial)
        for factor in (1 / _PRIOR_FACTOR, _PRIOR_FACTOR) if lack else ():
            sd = factor * model.event.arm_sd
            event, toxicity = (one._replace(arm_sd=sd) for one in (model.event, model.toxicity))
            found = self._conclusion(self.seen, model._replace(event=event, toxicity=toxicity))
            if found.differs_from(self._as_given):
                yield f"{lack}, so the prior matters: with arm_sd = {sd:g}, {self._words(found)}."
                return

    def _stage_1(self) -> Iterator[str]:
        """Whether the trial should have come to stage 2 with this arm."""
        spec, data, selected = self.spec, self.data, self.arms[0]
        planned = history.planned_selection(spec, data)
        if self.stage == 1 or planned is None:
            return
        arms = list(range(1, spec.trial.arms + 1))
        date = history.shown_selection(spec, data, selected) or planned
        seen = _as_of(seen_data(spec.trial, data, arms), data, date, spec)
        logs = log_probabilities(seen, model_of(spec.trial), EVERYWHERE)
        best = conclusion(1, arms, seen, logs, spec.parameters)
        own = logs[selected - 1, TARGET] - logs[selected - 1, NULL]
        if np.isnan(own):
            return
        if best.log_ratio < math.log(spec.parameters.r1) - _CLEARLY:
            yield (
                f"On the data of the stage 1 decision the best arm had {_ratio(best)}, below r1 = "
                f"{spec.parameters.r1:g}, so the trial should have stopped. The calibrated type I "
                "error counts on that stop."
            )
        elif own < best.log_ratio - _CLEARLY:
            yield (
                f"On the data of the stage 1 decision, arm {data.labels[best.arm]} had the largest "
                f"R, not arm {data.labels[selected]}. The calibrated error rates count on the "
                "best arm going on."
            )


def _ratio(found: Conclusion) -> str:
    return f"R = {finite_ratio(found.log_ratio):.3g}"


def _as_of(seen: Data, data: TrialData, date: float, spec: ThallSpec) -> Data:
    watched = date - data.columns["entry"]
    window = spec.trial.toxicity_window if spec.trial.pending_toxicity == "excluded" else 0
    return seen._replace(
        arm=np.where(watched > 0, seen.arm, -1),
        time=np.minimum(seen.time, watched),
        event=seen.event & (seen.time <= watched * (1 + history.DATE_ROUNDING)),
        toxicity=np.where(watched >= window * (1 - history.DATE_ROUNDING), seen.toxicity, UNKNOWN),
    )
