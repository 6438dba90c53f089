"""What a real trial's file shows: its stages, the arms that went on, and its departures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard import conduct
from phase23.designs.stallard.checks import MAX_SELECTED
from phase23.designs.stallard.setup import SHORT_TERM, Setup
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints.normal import surprising_sd
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import entry_order, real_patients
from phase23.trial.sequential.description import series

NOT_THE_STAGE = "If `stage` is something else, such as a disease stage, use --ignore on it."

_STRAY = 0.1  # of the selected arm's later patients: so few may reach an arm that is dropped
_TINY = 1e-12
_LEAST_CELL = 3  # patients on average, in the arms of the strata within which a slope is estimated


@dataclass
class ObservedTrial:
    """Arrays of patients are in the order of entry. Looks count from 0, and stages from 1."""

    setup: Setup
    data: TrialData
    options: AnalysisOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def everyone(self) -> PatientSnapshot:
        columns = {SHORT_TERM: np.full(len(self.data.arm), np.nan), **self.data.columns}
        patients = real_patients(replace(self.data, columns=columns), self.setup.endpoints)
        return replace(PatientSnapshot.of(patients), ties=self.options.ties or "breslow")

    @cached_property
    def followed(self) -> Bools:
        """Who has an outcome. A survival time counts, censored or not."""
        return ~np.isnan(self.everyone.patients.courses[self.setup.endpoint.name].value[0])

    @cached_property
    def stage(self) -> Ints | None:
        if "stage" not in self.data.columns:
            return None
        column, options = self.data.columns["stage"], self.options
        most = max(self.setup.looks + bool(options.interim), len(options.previous or ()) + 1)
        for patient in np.flatnonzero(~np.isin(column, np.arange(1, most + 1)))[:1]:
            reason = f"expected a whole number from 1 to {most}, found {column[patient]:g}. "
            reason += f"If looks were added, give them in --previous. {NOT_THE_STAGE}"
            raise self.data.refuse(patient, "stage", reason)
        stage = column[entry_order(self.data)].astype(np.int64)
        if stage.max() > 1 and not (self.followed[stage > 1].any() or self.setup.overruns):
            # Some files give a patient the stage in which the long-term outcome is due.
            self.notes.append("No later stage has an outcome, so all patients count as stage 1.")
            return np.ones_like(stage)
        return stage

    @property
    def stages(self) -> int:
        return 1 if self.stage is None else int(self.stage.max())

    def up_to(self, stage: int) -> PatientSnapshot:
        is_all = self.stage is None or stage >= self.stages
        return self.everyone if is_all else self.everyone.where(np.array([self.stage]) <= stage)

    def cut(self, date: Floats | float) -> PatientSnapshot:
        return replace(self.everyone, at=np.full(1, date))

    def named(self, arms: Sequence[int]) -> str:
        labels = [self.data.labels[arm + 1] for arm in sorted(arms)]
        return f"arm{'s' * (len(arms) > 1)} {series(np.array(labels), '')}" if arms else "no arm"

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.data.source} {reason}")

    def require(self, counts: Ints, arms: Sequence[int], what: str) -> None:
        least = 2 if self.setup.estimates_variance else 1
        for group in _groups(arms):
            if counts[group] < least:
                found = f"arm {self.data.labels[group]} has {counts.item(group)} {what}"
                raise self.refusal(f"shows that {found}, and the analysis needs at least {least}.")

    def _check_regression(self, now: PatientSnapshot) -> None:
        """Its slope is estimated within the groups of each stratum."""
        cells, *_ = now.where(now.known(SHORT_TERM)).compare("value").sums
        if cells.sum() < _LEAST_CELL * np.count_nonzero(cells):
            raise self.refusal(
                f"has under {_LEAST_CELL} patients with both outcomes for each arm of a stratum, "
                "too few to estimate their regression. Give --strata fewer or coarser columns."
            )

    def size_of(self, now: PatientSnapshot, look: int, arms: Sequence[int]) -> float:
        """As `n` counts."""
        if look == 0:
            regresses = self.setup.estimates_variance and self.setup.uses_short_term
            if regresses and self.data.stratum is not None:
                self._check_regression(now)
            return conduct.at_selection(self.setup, now).size.item()
        counts = now.outcomes(self.setup.endpoint.name)[_groups(arms)]
        return conduct.effective_sample_size(self.setup, counts.astype(float)).item()

    def correlations(self, looks: Sequence[PatientSnapshot], arms: Sequence[int]) -> list[float]:
        """By stage, the least of any two arms' Z, which keeps Dunnett's test within its level."""
        setup, patients = self.setup, self.everyone.patients
        stratum = np.zeros_like(patients.group) if patients.stratum is None else patients.stratum
        found, before = [], np.zeros(patients.group.shape, bool)
        for stage, now in enumerate(looks):
            counted = now.included
            if not setup.endpoint.counts_events:
                read = np.any([now.known(one.name) for one in setup.endpoints], axis=0)
                counted, before = read & ~before, read | before
            sizes = np.zeros((stratum.max() + 1, setup.arms + 1))
            np.add.at(sizes, (stratum[counted], patients.group[counted]), 1)
            compared = sizes[:, _groups(arms)] if stage else sizes
            found.append(_least_correlation(compared) or setup.correlation)
        return found

    @cached_property
    def went_on(self) -> list[int]:
        """The arms with patients after the selection; none if the file does not show them."""
        setup, selected = self.setup, self.options.selected
        if self.stage is None:
            # An arm went on if it leads the smallest by half of what stage 2 was to bring.
            later = self.everyone.enrolled[1:, 0] - self.everyone.enrolled[1:].min()
            later[later < (setup.n[1] - setup.stage_one) / 2] = 0
        else:
            counted = (self.stage > 1) & (self.followed | setup.overruns)
            later = self.everyone.where(counted[None]).enrolled[1:, 0]
        arms = np.flatnonzero(later > _STRAY * later.max()).tolist()
        if strays := [arm for arm in np.flatnonzero(later).tolist() if arm not in arms]:
            self.warnings.append(
                f"A few patients reached {self.named(strays)} after look 1, and are left out."
            )
        found = f"has patients after stage 1 in {self.named(arms)}"
        advice = "Add a `stage` column if that is not so." if self.stage is None else NOT_THE_STAGE
        if selected is not None and arms not in ([], [selected - 1]):
            alone = f"--selected says that {self.named([selected - 1])} went on alone"
            raise self.refusal(f"{found}, but {alone}. Leave that option out. {advice}")
        if len(arms) > (MAX_SELECTED if setup.combines else 1):
            raise self.refusal(
                f"{found}. The {setup.trial.test} test does not cover a trial in which {len(arms)} "
                f"arms have outcomes after stage 1. {advice}"
            )
        if len(arms) > setup.trial.slots:
            more = "That is more arms than planned, which the closed test allows for."
            self.warnings.append(f"The file {found}. {more} {advice}")
        return arms

    def departures(self, now: PatientSnapshot, number: int, arms: Sequence[int]) -> Iterator[str]:
        """How the data of these arms and the control differ from the plan for a look."""
        setup, groups, plan = self.setup, _groups(arms), f"where look {number + 1} was planned for"
        if setup.endpoint.counts_events:
            due = setup.events_due(setup.n[number], len(arms))
            if (found := now.outcomes("time")[groups].sum()) != due:
                advice = "To cut the data at a date, use --at."
                yield f"The arms that are compared have {found} events, {plan} {due}. {advice}"
            return
        counted = [("value", "outcomes", number + (number > 0), setup.trial.sigma)]
        if number == 0 and setup.uses_short_term:
            counted.append((SHORT_TERM, "short-term outcomes", 1, setup.short_term_sigma))
        for column, what, cohort, sigma in counted:
            counts = now.outcomes(column)[groups, 0].tolist()
            if counts != (planned := setup.cohort_ends[cohort, groups].tolist()):
                yield f"The control and the arms have {counts} {what}, {plan} {planned}."
            sd = None if setup.is_approximate else surprising_sd(now.compare(column), sigma)
            if sd is not None:
                yield (
                    f"The standard deviation of `{column}` is {sd:.4g}, but the analysis takes it "
                    f"to be {sigma:g}. Correct the spec, or set `variance: estimated`."
                )


def _least_correlation(sizes: Floats) -> float | None:
    """From the patients by stratum and group. None if there are no two arms to compare."""
    control, arms = sizes[:, :1].clip(_TINY), sizes[:, 1:]
    weights = control * arms / (control + arms)
    if arms.shape[1] < 2 or weights.sum(axis=0).min() < 2 * _TINY * len(sizes):
        return None
    loadings = weights / np.sqrt(control * weights.sum(axis=0))
    pairs = (loadings.T @ loadings)[np.triu_indices(arms.shape[1], 1)]
    return round(float(pairs.min().clip(0.001, 0.99)), 9)


def _groups(arms: Sequence[int]) -> list[int]:
    return [0, *(arm + 1 for arm in arms)]
