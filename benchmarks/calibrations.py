"""Calibrations of some examples, with default settings."""

import gc
from unittest.mock import patch

import phase23
from benchmarks.measure import duration, two_digits
from benchmarks.replay import Recorder, measured_overhead, replayed

TITLE = "Calibrations"
METHOD = """\
Each example is calibrated from Python as it stands, without comparators. The trials are those of
the search and of the last confirmation; the checks of normal theory come on top. The cost is that
of Monte Carlo error, as the result states it.

The speed-ups are **replayed, not measured**. The run on one core records the time of every task,
of pickling it and its value, and of the driver between tasks. That schedule is then replayed with
the overheads of real workers, as if those were up. It knows nothing of shared caches, memory
bandwidth or a network. Runs of under 20 seconds have too little to share, and are left out."""

EXAMPLES = (
    "anderson_adaptive",
    "baseline_adjusted",
    "berry_borrowing",
    "berry_dose_ranging",
    "berry_extraim",
    "berry_predictive",
    "copd",
    "dose_optimization",
    "select_binary",
    "tailor",
    "thall_cpt",
)
CORES = (8, 64)
WORTH_SHARING = 20  # seconds


def columns():
    speed_ups = (f"On {count} cores" for count in CORES)
    return ["Example", "Met", "Objective", "Cost", "Million trials", "Tries", "Time", *speed_ups]


def rows():
    overhead = measured_overhead()
    for name in EXAMPLES:
        yield [f"`{name}`", *cells(phase23.load_spec(name), overhead)]


def recorded(spec):
    phase23.calibrate("tailor", method="exact", jobs=1)  # imports the search
    phase23.simulate(spec, trials=2, comparators=False, jobs=1)  # compiles the kernels
    gc.set_threshold(500_000)  # as the command line and the workers do
    recorder = Recorder()
    with patch("phase23.running.workers.Workers.run", recorder.run):
        result = phase23.calibrate(spec, comparators=False, jobs=1)
    recorder.finish()
    return result, recorder


def cells(spec, overhead):
    result, recorder = recorded(spec)
    search, objective, seconds = result.search, result.objective, recorder.seconds
    trials = search.trials + sum(one.trials for one in result.scenarios.values())
    yield "yes" if result.met else "NO"
    yield f"{objective.value:.1f} {objective.metric}"
    yield f"{search.monte_carlo.cost / objective.value:.1%}" if search.monte_carlo else ""
    yield two_digits(trials / 1e6) if trials else ""
    yield str(len(search.attempts))
    yield duration(seconds)
    for count in CORES:
        speed_up = seconds / replayed(recorder.batches, count, overhead)
        yield two_digits(speed_up) if seconds >= WORTH_SHARING else ""
