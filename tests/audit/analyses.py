"""`analyze` on a saved trial's data, against what its simulation did."""

import numpy as np

import phase23
from tests.audit.draft import CUTS
from tests.audit.power import going_on

# Without --replay, Dunnett's correlations are those of the file, and a statistic or a bound moves.
NEAR = 0.06
GOES_ON = ("continue", "select", "extend", "phase3")


def differences(case, trial, rng):
    """For each way to analyse it: the way, the look, and what differs, if anything does."""
    replay = {name: value for name, value in trial.options.items() if name == "replay"}
    last = len(trial.looks)
    yield "at the end", last, _difference(case, trial, last, trial.patients, trial.options)
    for look in range(1, last + 1):
        patients, cut = trial.at(look)
        if look < last:
            options = cut | replay | {"look": look}
            yield "at an earlier look", look, _difference(case, trial, look, patients, options)
        if not _coincides(trial, look):
            yield "without --look", look, _difference(case, trial, look, patients, cut | replay)
    if replay:
        options = {name: value for name, value in trial.options.items() if name != "replay"}
        yield (
            "without --replay",
            last,
            _difference(case, trial, last, trial.patients, options, NEAR),
        )
    if case.draft.has_clock and last < len(case.draft.looks) and not _is_phase2(trial):
        patients = _completed(case.draft, trial.patients, trial.options["at"], rng)
        then, now = _outcome(case, trial.patients, trial.options), _outcome(case, patients, replay)
        yield "after follow-up", last, None if now == then else f"{now} for {then}"


def _outcome(case, patients, options):
    """The decision, and what is confirmed on each endpoint."""
    try:
        found = case.analyze(patients, **options)
    except phase23.InputError as refusal:
        return f"refused: {refusal}"
    tests = found.statistics, found.statistics.get("second", {})
    return found.decision, *(one.get("rejected") for one in tests)


def _is_phase2(trial):
    return any(row["Decision"] == "phase2" for row in trial.looks)


def _coincides(trial, look):
    """Whether the data of a look are also those of a neighbour, so that they cannot tell which."""
    moments = [(row["Patients"], row["Time"]) for row in trial.looks]
    return moments.count(moments[look - 1]) > 1


def _difference(case, trial, look, patients, options, tolerance=1e-6):
    row = trial.looks[look - 1]
    try:
        found = case.analyze(patients, **options)
    except phase23.InputError as refusal:
        return f"refused: {refusal}"
    statistics = found.statistics
    if statistics["look"] is None and _has_run_out(patients, options):
        return None
    if statistics["look"] != look:
        return f"taken as look {statistics['look']}: {found.conclusion}"
    decision = "continue" if found.decision in GOES_ON else found.decision
    is_tie = False
    if row["Bound"] and row["Statistic"]:
        values = statistics.get("statistic", statistics["z"])
        ours = max((one for one in values if one is not None), default=-np.inf)
        saved, bound = float(row["Statistic"]), float(row["Bound"])
        # Near 0, a closed statistic moves more with Dunnett's correlation, and decides nothing.
        if saved > (1 if tolerance == NEAR else 0) and abs(ours - saved) > tolerance:
            return f"statistic {ours:.4f} for {saved:.4f}"
        # A saved bound is at the endpoint's own alpha, without any that was passed on.
        is_own = "second" not in case.draft.test
        upper = found.cutoffs["upper"] or np.inf
        if is_own and abs(upper - bound) > max(tolerance, 0.005):
            return f"bound {upper:.4f} for {bound:.4f}"
        is_tie = abs(saved - bound) < 2 * tolerance
    if (lower := found.cutoffs.get("lower")) is not None:
        values = np.array(statistics.get("statistic", statistics["z"]), float, ndmin=1)
        if (np.abs(values - lower) < 2 * tolerance).any():
            return None  # on the futility bound, which moves with the file's own sizes
    if decision != ("continue" if row["Decision"] in GOES_ON else row["Decision"]) and not is_tie:
        return f"{found.decision} for {row['Decision']}"
    is_blinded = "needed" in statistics
    if (
        decision == "continue"
        and not is_blinded
        and [one - 1 for one in statistics["selected"]] != going_on(row)
    ):
        return f"{statistics['selected']} go on for {row['Going on']}"
    return None


def _has_run_out(patients, options):
    """Nobody is still followed, so the look's count never came. Only --look can hold it then."""
    if "tested_exposure" in patients and "at" in options:
        return bool((patients["entry"] + patients["tested_exposure"]).max() <= options["at"])
    if "tested_event" not in patients:
        return False
    at_the_cut = np.isclose(patients["entry"] + patients["tested"], options["at"])
    return not (at_the_cut & (patients["tested_event"] == 0)).any()


def _completed(draft, patients, cut, rng):
    """With every pending outcome filled in at no benefit, and everyone followed to the end."""
    patients, entry = dict(patients), patients["entry"]
    for name in draft.endpoints.keys() & patients.keys():
        endpoint, values, control = draft.endpoints[name], patients[name], draft.control(name)
        if endpoint.kind == "survival":
            is_alive = (patients[f"{name}_event"] == 0) & np.isclose(entry + values, cut)
            patients[name] = values + is_alive * rng.exponential(control, len(entry))
            patients[f"{name}_event"] = patients[f"{name}_event"] + is_alive
        elif endpoint.counted_in:
            exposure = patients[f"{name}_exposure"]
            is_followed = np.isclose(entry + exposure, cut)
            patients[f"{name}_exposure"] = np.where(is_followed, endpoint.delay, exposure)
        else:
            later = rng.normal(control, 2, len(entry))
            if endpoint.kind == "binary":
                later = rng.random(len(entry)) < control
            if endpoint.is_graded:
                later = 1 + np.searchsorted(CUTS, later)
            is_pending = np.isnan(values) & (entry + endpoint.delay > cut)
            patients[name] = np.where(is_pending, later, values)
    return patients
