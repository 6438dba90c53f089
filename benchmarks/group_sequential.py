"""Boundaries and survival simulation beside rpact, what the shortcuts gain, and Simon's search."""

import numpy as np

import phase23
from benchmarks.measure import Row, cpu_seconds, rpact_seconds
from phase23.designs.group_sequential.simulation import ByPatient
from phase23.stats.boundaries import solve_for_power
from phase23.stats.draws import trial_keys
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.loop import Step, run
from phase23.trial.timing import Timing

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
    yield fused_row()
    yield from measured_rows()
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
        solve_for_power.cache_clear()
        return type(design)(design.spec).endpoint.required

    theirs = rpact_seconds(R_DESIGN.format(looks=looks), repeats=3 if looks < 10 else 1)
    what = f"Bounds and inflation, {looks} looks with futility"
    return beside_rpact(what, cpu_seconds(solve, 10), theirs, target)


def large_trial():
    overrides = {
        "trial.accrual": {"duration": 30, "max_patients": 900},
        "trial.futility": None,
        "parameters": {"timing": [0.25, 0.5, 0.75, 1], "max_events": 700},
        "truth": {"median_control": 15.5},
        "scenarios.H1": {"hazard_ratio": 0.8},
        "calibration": None,
    }
    return phase23.load_spec("group_sequential", overrides)


def simulation_row():
    spec = large_trial()
    ours = cpu_seconds(lambda: phase23.simulate(spec, "H1", trials=TRIALS, jobs=1))
    theirs = rpact_seconds(R_SIMULATION.format(trials=TRIALS), repeats=2)
    return beside_rpact(f"{TRIALS:,} survival trials, 900 patients and four looks", ours, theirs, 5)


def gain_row(what, shortcut, layer, target):
    gain = cpu_seconds(layer) / cpu_seconds(shortcut)
    return Row(what, f"{gain:.1f} times as fast", f"{target} times", gain >= target)


def fused_row():
    design, trials = large_trial()._design, 2000
    truth, rng = design.spec.scenarios["H1"], np.random.default_rng(1)
    steps = [Step(Timing(TimeToEvent.sole(), count)) for count in design.endpoint.track.counts]

    def read(sampler, rows):
        return [look.before.compare("time").z for look in run(steps, sampler)]

    def layer():
        population = design.endpoint.process.population(truth)
        return list(
            ByPatient.drawn_from(population, trial_keys(rng, trials), 900, (900, np.inf), read)
        )

    what = "Those trials by the fused log-rank kernel, against the trial layer's loop"
    return gain_row(what, lambda: design.simulate(truth, trials, rng), layer, 1.3)


def measured_rows():
    overrides = {
        "trial": {"endpoint": "binary", "benefit": "higher", "alpha": 0.025},
        "parameters": {"timing": [0.25, 0.5, 0.75, 1], "max_patients": 900},
        "truth": {"response_control": 0.4, "response": 0.4},
        "scenarios.H1": {"response": 0.5},
        "calibration": None,
    }
    design, rng = phase23.load_spec("group_sequential", overrides)._design, np.random.default_rng(1)
    truth = design.spec.scenarios["H1"]
    by_stage = design.endpoint.simulator(truth)
    by_patient = ByPatient(**vars(by_stage), patients=900, lost=np.zeros(2))
    what = "900 binary outcomes by their sufficient statistics, against patient by patient"
    yield gain_row(
        what, lambda: by_stage.simulate(4000, rng), lambda: by_patient.simulate(4000, rng), 5
    )
    seconds = cpu_seconds(lambda: design.exact(truth))
    yield Row(
        "Their enumeration, at four looks",
        f"{1000 * seconds:.1f} ms",
        "under 50 ms",
        seconds < 0.05,
    )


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
