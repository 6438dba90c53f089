"""A real trial, taken through the plan's looks, with the checks that a selection calls for."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from phase23.designs.stallard.interim_result import finding, waiting, with_overrun
from phase23.designs.stallard.observed import NOT_THE_STAGE, ObservedTrial, is_near
from phase23.designs.stallard.plans import plan_of, test_in, with_one_test
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.short_term import SHORT_TERM
from phase23.designs.stallard.spec import Truth
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.interim.status import Status, status_of
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import TIE
from phase23.trial.samplers.patients import entry_order

_ENDS_EARLY = (
    "This look is final, and spends all of alpha. That is valid only if the choice did not depend "
    "on the results so far."
)
_FAR_SHORT = 0.9  # of the last look's size
_LEAST_CELL = 3  # patients on average, in the arms of the strata within which a slope is estimated


def analyze(
    setup: Setup, plan: Plan, alternative: Truth, data: TrialData, options: AnalysisOptions
) -> Finding:
    _check_options(setup, options)
    observed = ObservedTrial(setup, test_in(plan), _in_order(setup, data), options)
    _check_regression(observed)
    if not observed.by_dates and not setup.overruns and setup.trial.accrual:
        clockless = setup.trial.model_copy(update={"accrual": None})
        plan = plan_of(replace(setup, trial=clockless), alternative)
    status = _status(observed, plan, options)
    if not isinstance(status, Status):
        found = waiting(status)
    elif status.overrun is None:
        found = finding(setup, status)
    else:
        found = with_overrun(setup, status)
        _check_stop(observed, status, found)
    notes, warnings = [*observed.notes, *found.notes], [*found.warnings, *observed.warnings]
    return replace(found, notes=notes, warnings=warnings)


def _in_order(setup: Setup, data: TrialData) -> TrialData:
    rows, columns = entry_order(data), dict(data.columns)
    if setup.uses_short_term:
        columns.setdefault(SHORT_TERM, np.full(len(rows), np.nan))
    columns = {name: values[rows] for name, values in columns.items()}
    stratum = None if data.stratum is None else data.stratum[rows]
    return replace(data, arm=data.arm[rows], columns=columns, rows=data.rows[rows], stratum=stratum)


def _status(observed: ObservedTrial, plan: Plan, options: AnalysisOptions) -> Status | RealTrial:
    setup, data = observed.setup, observed.data
    columns = {name: values for name, values in data.columns.items() if name != "stage"}
    if observed.by_stages and observed.stage is not None:
        columns["stage"] = observed.stage.astype(float)
    held, stated = plan, _as_the_plan_counts(observed, options)
    if options.final and _is_at_selection(observed, options):
        if setup.defers_stage_one:
            raise InputError("This test cannot end at look 1, where stage 1 is not yet complete.")
        observed.notes.append(_ENDS_EARLY)
        held, stated = with_one_test(plan, plan.looks[:1]), replace(stated, look=1, final=None)
    status = status_of(held, replace(data, columns=columns), stated, observed.past_looks)
    if not isinstance(status, Status) or options.replay is not None:
        return status
    sizes = test_in(status.plan).held_sizes(status.now)[:, 0].tolist()
    _check_sizes(observed, status, sizes)
    is_interim = status.overrun is None and status.look < len(held.looks) - 1
    if is_interim and _is_full(setup, sizes[-1]) and not (options.final or options.interim):
        observed.warnings.append(
            f"The planned {setup.n[-1]} per arm are reached, so this look is final."
        )
        look = 1 if status.look == 0 else options.look
        return _status(observed, plan, replace(options, look=look, final=True))
    observed.warnings += _departures(observed, status, sizes)
    return status


def _is_full(setup: Setup, size: float) -> bool:
    """Whether it spends all of alpha. A combination test spends by its weights."""
    return size >= setup.n[-1] * (1 - TIE) and not setup.combines


def _is_at_selection(observed: ObservedTrial, options: AnalysisOptions) -> bool:
    if observed.past_looks or options.look is not None:
        return not observed.past_looks and options.look == 1
    control = observed.everyone.outcomes(observed.setup.endpoint.name)[0, 0]
    return bool(control * observed.setup.trial.allocation < np.mean(observed.setup.n[:2]))


def _as_the_plan_counts(observed: ObservedTrial, options: AnalysisOptions) -> AnalysisOptions:
    """Its looks fall at whole outcomes. The size of the first is among the `past_looks`."""
    setup, previous, look = observed.setup, options.previous, options.look
    if previous and not setup.endpoint.counts_events:
        previous = [round(size) for size in previous]
        previous[0] = setup.n[0] if setup.uses_short_term and previous[0] else previous[0]
    if look and options.final:  # the data beyond that look are its overrun
        look = max(look, min(observed.stages, setup.looks))
    selected = options.selected
    if observed.went_on.sum() == 1 and not (observed.by_stages or observed.by_dates):
        selected = int(observed.went_on.argmax()) + 1
    return replace(options, previous=previous, look=look, selected=selected)


def _departures(observed: ObservedTrial, status: Status, sizes: list[float]) -> Iterator[str]:
    setup, options, planned = observed.setup, observed.options, observed.test.sizes[0]
    is_off_plan = not is_near(sizes[0], planned, planned) and not setup.estimates_size
    if status.look and is_off_plan and options.previous is None:
        yield f"The file shows the size {sizes[0]:.4g} at look 1, where {planned:.4g} was planned."
    is_short = sizes[-1] < _FAR_SHORT * setup.n[-1]
    if status.look == len(status.plan.looks) - 1 and is_short and not options.final:
        yield "This look is taken as the last. If it is not, say --interim."
    if options.look and options.look < observed.stages and not options.final:
        yield NOT_THE_STAGE
    bounds = status.tracks[0].bounds
    for look, then in enumerate(status.seen):
        has_bound = np.isfinite([bounds.upper[look], bounds.lower[look]]).any()
        if then is None and has_bound and (observed.by_stages or observed.by_dates):
            yield (
                f"The file does not show the data of look {look + 1}, which is taken to have "
                "crossed no bound. With an `entry` column that can be checked."
            )


# Refusals


def _check_options(setup: Setup, options: AnalysisOptions) -> None:
    if options.selected is not None and not 1 <= options.selected <= setup.arms:
        raise InputError(f"--selected must be an arm's number, from 1 to {setup.arms}.")
    if np.any(np.diff([0, *filter(None, options.previous or ())]) <= 0):
        raise InputError("--previous needs increasing sizes, counted per arm as `n` is.")


def _check_regression(observed: ObservedTrial) -> None:
    """Its slope is estimated within the groups of each stratum."""
    setup, now = observed.setup, observed.everyone
    if setup.estimates_variance and setup.uses_short_term and observed.data.stratum is not None:
        cells = now.where(now.known(SHORT_TERM) & now.known("value")).enrolled_by_stratum
        if cells.sum() < _LEAST_CELL * np.count_nonzero(cells):
            raise observed.refusal(
                f"has under {_LEAST_CELL} patients with both outcomes for each arm of a stratum, "
                "too few to estimate their regression. Give --strata fewer or coarser columns."
            )


def _check_sizes(observed: ObservedTrial, status: Status, sizes: list[float]) -> None:
    setup, now = observed.setup, status.now
    if status.look and now.arms.sum() > 1 and not setup.combines:
        raise observed.refusal(
            f"has patients in {observed.named(now.arms)} long after look 1, and the maximum test "
            "covers only one. If that look was held late, give its size with --previous."
        )
    if (blank := now.arms & ~now.compare(setup.endpoint.name).has_data).any():
        cause = "no stratum has the control too, or all values are equal"
        raise observed.refusal(f"holds no information on {observed.named(blank)}: {cause}.")
    held, previous = (list(filter(None, one)) for one in (sizes, observed.options.previous or ()))
    for look, (size, after) in enumerate(pairwise(held)):
        if observed.by_stages and look < len(previous):
            observed.check_previous(look, previous[look], size, size)
        if _is_full(setup, size) and after > size:
            raise InputError(
                f"Look {look + 1} reaches the full size of {setup.n[-1]} per arm, which spends all "
                "of alpha, so no look can follow. Raise `n` if the protocol has been amended."
            )
        if after <= size:
            raise InputError(
                f"Look {look + 2} has the size {after:.4g} per arm, no more than the {size:.4g} of "
                f"look {look + 1}. Check --look and --previous."
            )


def _check_stop(observed: ObservedTrial, stopped: Status, found: Finding) -> None:
    """A look that is only assumed does not make a trial positive against its later data."""
    is_assumed = observed.options.previous is None and observed.stage is None
    if is_assumed and found.decision == "efficacy" != found.statistics["with_overrun"]["decision"]:
        sizes = ",".join(
            f"{one:.6g}" for one in test_in(stopped.plan).held_sizes(stopped.now)[:, 0]
        )
        raise observed.refusal(
            f"crosses the efficacy bound at look {stopped.look + 1}, if that was held as planned. "
            f"Confirm that with --previous {sizes}, or give the sizes of the looks that were held."
        )
