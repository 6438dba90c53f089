"""Every example through every verb, as a command and from Python."""

import tempfile
from pathlib import Path

import phase23
from benchmarks.measure import command_usage, cpu_seconds, two_digits
from benchmarks.saved_trial import saved_trial

FEW, MANY, CALIBRATING = 100, 10_000, 500

TITLE = "Every example, every verb"
METHOD = f"""\
Each cell has the seconds of the whole command, and then those of the function in a Python session
that has already used the example. Their difference is mostly start-up. Each is a single run.

- `simulate` runs {FEW} trials of every scenario and comparator, and `verify` repeats that result.
- The larger `simulate` runs the scenario `H1`, or else the last, and `report` writes its HTML.
- `calibrate` has {CALIBRATING} trials and no comparators, which shows the cost of the search.
  [The next section](#calibrations) has real calibrations.
- `analyze` reads one simulated trial at its end."""

EXAMPLES = Path(__file__).parent.parent / "configs"


def columns():
    simulations = f"`simulate`, {FEW}", f"`simulate`, {MANY:,}"
    return [
        "Example",
        "`validate`",
        *simulations,
        "`calibrate`",
        "`analyze`",
        "`report`",
        "`verify`",
    ]


def rows():
    for path in sorted(EXAMPLES.glob("*.yaml")):
        with tempfile.TemporaryDirectory() as folder:
            yield [f"`{path.stem}`", *cells(path.stem, Path(folder))]


def cells(example, folder):
    spec = phase23.load_spec(example)
    document = spec.to_dict()
    scenario = "H1" if "H1" in document["scenarios"] else list(document["scenarios"])[-1]
    trial = saved_trial(spec, scenario, folder / "saved")
    rehearse(spec, trial, folder / "rehearsal")

    def both(verb, arguments, function):
        command = command_usage(folder, verb, *arguments).cpu_seconds
        return f"{two_digits(command)} / {two_digits(cpu_seconds(function))}"

    def run(verb, name, trials, *options, **keywords):
        arguments = [example, "--trials", trials, "--jobs", 1, "--out", f"{name}_command", *options]
        keywords |= {"trials": trials, "jobs": 1, "out": folder / name}
        return both(verb, arguments, lambda: getattr(phase23, verb)(example, **keywords))

    alone = "--no-comparators"
    yield both("validate", [example], lambda: phase23.load_spec(example))
    yield run("simulate", "few", FEW)
    yield run("simulate", "many", MANY, "--hyp", scenario, alone, hyp=scenario, comparators=False)
    if "calibration" in document:
        yield run("calibrate", "calibrated", CALIBRATING, alone, comparators=False)
    else:
        yield ""
    yield both(
        "analyze",
        trial.arguments,
        lambda: phase23.analyze(trial.spec, trial.data, **trial.keywords),
    )
    many, page = folder / "many", folder / "report.html"
    yield both("report", [many], lambda: phase23.report(many, out=page))
    yield both("verify", ["few", "--jobs", 1], lambda: phase23.verify(folder / "few", jobs=1))


def rehearse(spec, trial, folder):
    """Compiles the kernels, and imports what the verbs need."""
    phase23.simulate(spec, trials=2, jobs=1, out=folder)
    phase23.report(folder, out=folder / "report.html")
    phase23.analyze(trial.spec, trial.data, **trial.keywords)
