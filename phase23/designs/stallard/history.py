"""The looks that a real trial has held. What its file shows outranks the plan and the options."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.stallard import conduct
from phase23.designs.stallard.observed import NOT_THE_STAGE, ObservedTrial
from phase23.designs.stallard.setup import SHORT_TERM
from phase23.designs.stallard.simulation import timing_at
from phase23.stats.differences import effective_size
from phase23.trial.rules.rule import TIE
from phase23.trial.samplers.patient_snapshot import PatientSnapshot

_FEW_STRAYS = 2
_SLACK = 0.02  # the share, beside one patient, by which a size may differ from the file's


class HeldLook(NamedTuple):
    snapshot: PatientSnapshot
    size: float
    rebuilt: bool = True  # if not, the file cannot say which data it had, and the latest stand in
    certain: bool = True  # rebuilt without a guess, so that its bounds can be checked


def held_looks(
    observed: ObservedTrial, earlier: int, is_due: bool = True
) -> tuple[list[HeldLook], list[int]]:
    """The `earlier` looks and, if it is due, this one; and the arms that went on."""
    setup, runs_past = observed.setup, observed.stages > earlier + 1
    held, arms = list[HeldLook](), list(range(setup.arms))
    for look in range(earlier + is_due):
        known = observed.up_to(look + 1)
        if setup.endpoint.counts_events:
            observed.require(known.enrolled, arms, "patients")
        else:
            observed.require(known.outcomes("value"), arms, "stage 1 " * (look == 0) + "outcomes")
        is_past = look < earlier or runs_past
        past = _past_look(observed, look, arms) if is_past else None
        if look == earlier:
            known = past.snapshot if past and past.rebuilt else known
            past = HeldLook(known, observed.size_of(known, look, arms))
        if past is None or past.size == 0:
            raise observed.refusal(f"has no events by look {look + 1} in the arms compared.")
        held.append(past)
        arms = arms if look else _selected(observed, past, earlier == 0)
    if runs_past:
        left_out = observed.everyone.enrolled.sum() - held[-1].snapshot.enrolled.sum()
        later = f"Look {earlier + 1} leaves out the {left_out} patients of later stages."
        observed.warnings.append(f"{later} {NOT_THE_STAGE}")
    if len(held) > 1 and setup.combines:
        _check_stages(observed, held, arms)
    return held, arms


def _past_look(observed: ObservedTrial, look: int, arms: Sequence[int]) -> HeldLook:
    setup, previous = observed.setup, observed.options.previous or ()
    planned = setup.effective_n() if look == 0 else setup.n[min(look, setup.looks - 1)]
    is_regressed = look == 0 and setup.uses_short_term
    least, most = (0, np.inf) if is_regressed else _possible_sizes(observed, look, arms)
    if look < len(previous):
        size = previous[look]
        if observed.options.replay is None and not _is_near(size, least, most):
            limit = "" if least == most else "at least " if size < least else "at most "
            pending = "" if setup.overruns else ", or set `trial.delay` if outcomes were pending"
            raise observed.refusal(
                f"shows the size {limit}{np.clip(size, least, most):.4g} at look {look + 1}, but "
                f"--previous gives {size:g}. Correct one of them{pending}."
            )
    else:
        size = _size_at_selection(observed) if is_regressed else min(max(planned, least), most)
        if least < most:
            taken = f"Look {look + 1} is taken to have had size {size:.4g}"
            observed.notes.append(f"{taken}; see --previous.")
        if not (_is_near(size, planned, planned) or (is_regressed and setup.estimates_variance)):
            shown = f"The file shows the size {size:.4g} at look {look + 1}"
            observed.warnings.append(f"{shown}, where {planned:.4g} was planned.")
    now = _rebuilt(observed, look, arms, size)
    # Only dates say which of the long-term outcomes were in at the selection.
    certain = now is not None and (not is_regressed or "entry" in observed.data.columns)
    return HeldLook(now or observed.everyone, size, now is not None, certain)


def _is_near(size: float, least: float, most: float) -> bool:
    return least * (1 - _SLACK) - 1 <= size <= most * (1 + _SLACK) + 1


def _rebuilt(
    observed: ObservedTrial, look: int, arms: Sequence[int], size: float
) -> PatientSnapshot | None:
    setup, everyone = observed.setup, observed.everyone
    if setup.overruns and "entry" in observed.data.columns:
        is_open = np.isin(np.arange(setup.arms), arms)[:, None]
        now = observed.cut(
            everyone.patients.date_of_look(timing_at(setup, size, look == 0), is_open)
        )
    elif not setup.overruns and observed.stage is not None and look < max(observed.stages - 1, 1):
        now = observed.up_to(look + 1)
    else:
        return None
    return now if look else conduct.as_planned(setup, now)


def _dropped_groups(observed: ObservedTrial) -> list[int]:
    arms = observed.went_on
    return [arm + 1 for arm in range(observed.setup.arms) if arms and arm not in arms]


def _size_at_selection(observed: ObservedTrial) -> float:
    """The effective size with a short-term endpoint, from each group's first outcomes."""
    setup, dropped = observed.setup, _dropped_groups(observed)
    if now := _rebuilt(observed, 0, range(setup.arms), 0):
        return observed.size_of(now, 0, ())
    if setup.overruns or not dropped:
        return setup.effective_n()
    enrolled = float(observed.everyone.enrolled[dropped].mean())
    return effective_size(min(setup.n[0], enrolled), enrolled, (setup.trial.rho or 0) ** 2)


def _possible_sizes(observed: ObservedTrial, look: int, arms: Sequence[int]) -> tuple[float, float]:
    """The least and the most that the file allows for a past look."""
    patients, dropped = observed.everyone.patients, [] if look else _dropped_groups(observed)
    if observed.setup.overruns and "entry" in observed.data.columns:
        # The look fell between the last patient of its stage and the first of the next.
        entry, stage = patients.entry[0], observed.stage
        own = np.isin(patients.group[0], dropped) if stage is None else stage <= look + 1
        later = np.inf if stage is None else entry.min(where=~own, initial=np.inf)
        # A few patients may still reach a dropped arm after the look.
        strays = max(_FEW_STRAYS, int(_SLACK * own.sum())) if stage is None else 0
        last = np.sort(entry[own])[: own.sum() - strays].max(initial=-1e300)
        dates = sorted([last, later])
        least, most = (observed.size_of(observed.cut(date), look, arms) for date in dates)
        return least, most
    if now := _rebuilt(observed, look, arms, 0):
        size = observed.size_of(now, look, arms)
        return size, size
    if observed.setup.overruns or not dropped:
        return 0, np.inf
    # The dropped arms are as large as they were at the selection.
    size = float(observed.everyone.outcomes("value")[dropped].mean())
    return size, size


def _selected(observed: ObservedTrial, first: HeldLook, is_now: bool) -> list[int]:
    setup, selected = observed.setup, observed.options.selected
    shown = [] if is_now and observed.stage is None else observed.went_on
    arms = shown or ([] if selected is None else [selected - 1])
    if shown and observed.stage is None and selected is None:
        observed.notes.append(f"By the arms' sizes, {observed.named(arms)} went on.")
    if not first.certain and (arms or setup.arms == 1):
        return arms or [0]
    if not first.rebuilt:
        advice = "Add a `stage` column, or name the arm with --selected."
        raise observed.refusal(f"does not show which arm went on. {advice}")
    if setup.estimates_variance and setup.uses_short_term:
        paired = first.snapshot.where(first.snapshot.known(SHORT_TERM))
        if paired.enrolled.any():
            observed.require(paired.outcomes("value"), range(setup.arms), "pairs of outcomes")
    contrast = conduct.at_selection(setup, first.snapshot).contrast
    ruled, z = conduct.select(setup, contrast).arms_of(0), contrast.z()[:, 0]
    if not (arms or ruled or is_now):
        raise observed.refusal("has no arm that reaches the threshold at look 1. Use --look 1.")
    if not (arms or is_now):
        observed.notes.append("No arm has later patients, so the selection is worked out again.")
    if not arms and ruled and np.any(np.abs(np.delete(z, ruled) - z[ruled[-1]]) <= TIE):
        observed.warnings.append(
            "Arms tie at the selection, and the first of them is taken. The design draws lots: "
            "give the result with --selected."
        )
    if arms and (len(arms) != len(ruled) or z[ruled].sum() - z[arms].sum() > TIE):
        source = (
            f"The file shows that {observed.named(arms)} went on, which" if shown else "--selected"
        )
        kept = f"On the data of look 1, that keeps {observed.named(ruled)}."
        observed.warnings.append(f"{source} overrules the selection rule. {kept}")
    return arms or ruled


def _check_stages(observed: ObservedTrial, held: Sequence[HeldLook], arms: Sequence[int]) -> None:
    """The combination test needs each stage's own data."""
    setup, snapshots = observed.setup, [look.snapshot for look in held]
    if not all(look.rebuilt for look in held):
        column = "an `entry` column" if setup.overruns else "a `stage` column with every stage"
        raise observed.refusal(f"needs {column}, to rebuild the stages of the combination test.")
    if setup.endpoint.counts_events:
        return
    *_, before, now = conduct.comparisons_by_look(setup, snapshots)
    if observed.options.replay is None and (len(held) > 2 or setup.stage_one < setup.n[1]):
        gains = now.since(before).sums[0].sum(axis=0).astype(int)
        observed.require(gains, arms, f"stage {len(held)} outcomes")
    if pending := np.count_nonzero(conduct.stage_one(setup, snapshots[0]) & ~observed.followed):
        observed.warnings.append(
            f"{pending} stage 1 patients have no final outcome. The combination test holds its "
            "level only if all of them are followed up, in the dropped arms too."
        )
