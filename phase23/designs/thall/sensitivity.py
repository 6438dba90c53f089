"""Doubts about a real trial's data, each tried for whether it changes the decision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.designs.thall import history
from phase23.designs.thall.comparison import Conclusion, conclusion, quick_conclusion, seen_data
from phase23.designs.thall.earlier import CLEARLY
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.inputs import NULL, TARGET, UNKNOWN, Data, Regressions
from phase23.designs.thall.numerics.ratio import EVERYWHERE, log_probabilities
from phase23.designs.thall.spec import ThallSpec
from phase23.errors import InputError
from phase23.protocol.data import TrialData
from phase23.stats.arrays import Bools

_ROUNDING = 0.01  # the share of the window by which a follow-up may fall short of it
_PRIOR_FACTOR = 2  # by which arm_sd is changed either way


@dataclass(frozen=True)
class Sensitivity:
    """Variants are computed as a simulation would, and compared with the data computed likewise."""

    spec: ThallSpec
    data: TrialData
    stage: int
    arms: Sequence[int]
    seen: Data
    stage1: TrialData | None  # at stage 2, the data of the selection, where the file shows them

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
        return quick_conclusion(self.spec, self.stage, self.arms, seen, model)

    @cached_property
    def _as_given(self) -> Conclusion:
        return self._conclusion(self.seen)

    def _words(self, found: Conclusion) -> str:
        return f"the decision would be {found.in_words(self.data)}"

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
        doubt = (
            f"{early.sum()} patient(s) have a toxicity value although they were not watched for "
            "the whole window, and the design leaves such values out. Without them, "
            f"{self._words(found)}."
        )
        # Without entry times, a short follow-up for events only hints at an open window.
        if "entry" in self.data.columns and found.differs_from(self._as_given):
            cut = ", or give the date of the analysis with --at" if self.data.at is None else ""
            raise InputError(
                f"{self.data.source}: {doubt} Empty those cells{cut}. If they are final, pass "
                "--set trial.pending_toxicity=known."
            )
        yield f"{doubt} They were used; empty those cells to leave them out."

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
        """Whether the arm that went on was the best. Either way, its selection stands."""
        if self.stage1 is None:
            return
        spec, labels, selected = self.spec, self.data.labels, self.arms[0]
        arms = list(range(1, spec.trial.arms + 1))
        seen = seen_data(spec.trial, self.stage1, arms)
        logs = log_probabilities(seen, model_of(spec.trial), EVERYWHERE)
        best = conclusion(1, arms, seen, logs, spec.parameters)
        if logs[selected - 1, TARGET] - logs[selected - 1, NULL] < best.log_ratio - CLEARLY:
            yield (
                f"On the data of the stage 1 decision, arm {labels[best.arm]} had the largest R, "
                f"not arm {labels[selected]}. The calibrated error rates count on the best arm "
                "going on."
            )
