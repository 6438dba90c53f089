"""Boundaries and survival simulation beside rpact, and Simon's search."""

import phase23
from benchmarks.measure import Row, cpu_seconds, rpact_seconds
from phase23.stats.boundaries import solve_plan

TITLE = "Group sequential designs and Simon's"

R_DESIGN = (
    "getDesignGroupSequential(kMax = {looks}, alpha = 0.025, beta = 0.1, typeOfDesign = 'asHSD', "
    "gammaA = -4, typeBetaSpending = 'bsHSD', gammaB = -2, bindingFutility = FALSE)"
)
R_SIMULATION = (
    "getSimulationSurvival(getDesignGroupSequential(kMax = 4, typeOfDesign = 'asOF'), "
    "median2 = 15.5, hazardRatio = 0.8, accrualTime = c(0, 30), maxNumberOfSubjects = 900, "
    "plannedEvents = c(175, 350, 525, 700), directionUpper = FALSE, "
    "maxNumberOfIterations = {trials}, seed = 1)"
)
TRIALS = 10_000


def rows():
    yield design_row(5, 25)
    yield design_row(20, 150)
    yield simulation_row()
    yield from simon_rows()


def beside_rpact(what, ours, theirs, target):
    if theirs is None:
        return Row(what, f"{1000 * ours:.3g} ms; rpact is not installed", f"{target} times rpact")
    measured = f"{1000 * ours:.3g} ms, {theirs / ours:.1f} times as fast as rpact ({theirs:.2f} s)"
    return Row(what, measured, f"{target} times", theirs >= target * ours)


def design_row(looks, target):
    overrides = {
        "trial.beta": 0.1,
        "trial.efficacy": {"family": "hsd", "parameter": -4},
        "parameters.timing": [(look + 1) / looks for look in range(looks)],
        "calibration": None,
    }
    design = phase23.load_spec("group_sequential", overrides)._design

    def solve():
        solve_plan.cache_clear()
        return type(design)(design.spec).endpoint.required

    theirs = rpact_seconds(R_DESIGN.format(looks=looks), repeats=3 if looks < 10 else 1)
    what = f"Bounds and inflation, {looks} looks with futility"
    return beside_rpact(what, cpu_seconds(solve, 10), theirs, target)


def simulation_row():
    overrides = {
        "trial.accrual": {"duration": 30, "max_patients": 900},
        "trial.futility": None,
        "parameters": {"timing": [0.25, 0.5, 0.75, 1], "max_events": 700},
        "truth": {"median_control": 15.5},
        "scenarios.H1": {"hazard_ratio": 0.8},
        "calibration": None,
    }
    spec = phase23.load_spec("group_sequential", overrides)
    ours = cpu_seconds(lambda: phase23.simulate(spec, "H1", trials=TRIALS, jobs=1))
    theirs = rpact_seconds(R_SIMULATION.format(trials=TRIALS), repeats=2)
    return beside_rpact(f"{TRIALS:,} survival trials, 900 patients and four looks", ours, theirs, 5)


def simon_rows():
    for kind, metric in (("optimal", "patients"), ("minimax", "max_patients")):
        overrides = {
            "scenarios": {"H0": {"response": 0.4}, "H1": {"response": 0.48}},
            "calibration.search.n": [2, 500],
            "calibration.minimize.metric": metric,
        }
        spec = phase23.load_spec("simon_two_stage", overrides)
        seconds = cpu_seconds(lambda spec=spec: phase23.calibrate(spec, jobs=1))
        what = f"Simon's {kind} design for 0.40 against 0.48, n up to 500"
        yield Row(what, f"{seconds:.2f} s", "under 1 s", seconds < 1)
