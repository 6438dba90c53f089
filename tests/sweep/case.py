"""One drawn spec, with the means to state what must agree."""

import csv
import json
import math
import shlex
from functools import cached_property
from typing import NamedTuple

import phase23
from phase23.output.documents import yaml_text
from phase23.results.result import flatten, plain
from phase23.running.evaluate import Evaluator
from phase23.running.runner import open_runner
from phase23.running.streams import stream
from tests.support import command
from tests.sweep.gaps import EXACT, Gap, difference


class SavedTrial(NamedTuple):
    name: str
    rows: list[dict[str, str]]  # one per patient, as `--save-trials` writes them
    options: dict[str, str]  # of `analyze`, such as {"--at": "12.5"}; "" for a bare flag
    decision: str


class Case:
    def __init__(self, settings, number, folder):
        self.settings, self.number, self.folder = settings, number, folder
        self.spec = settings.spec(number)  # a plain mapping; leave it unchanged
        self.design = phase23.load_spec(self.spec)._design
        self.rng = stream(number, "invariances", settings.name)
        self.check = ""  # the name of the check that is running
        self.gaps = []
        self.warned = False  # whether the design said that its exact values do not apply
        self._analyses = {}

    def changed(self, overrides):
        """A copy of the spec with other values, by dotted path as in `--set`."""
        return phase23.load_spec(self.spec, plain(overrides)).to_dict()

    def same(self, what, first, second, tolerance=EXACT):
        """Two numbers must agree to a relative and absolute tolerance, and all else exactly."""
        agrees = first == second
        if isinstance(first, int | float) and isinstance(second, int | float):
            agrees = math.isclose(first, second, rel_tol=tolerance, abs_tol=tolerance)
        self.gaps.append(
            Gap(self.check, self.number, what, first, second, 0 if agrees else math.inf)
        )

    def same_results(self, spec, *, scale=None, rename=None, skip=(), allowed=0.0):
        """Another spec, with scenarios of the same names, has the same operating characteristics.

        `scale` gives the factor by which a metric grows, and `rename` its name in the other spec.
        `skip` lists metrics that may differ. Beyond Monte Carlo error, a rate may be off by
        `allowed`, and a mean by that share. Exact values are compared too.
        """
        twin = phase23.load_spec(plain(spec))._design
        options = {"scale": scale, "rename": rename, "skip": skip, "allowed": allowed}
        self.compare(self.tuned, self.summaries(twin, "simulation", "twin"), **options)
        if self.exact and "exact" in twin.methods:
            self.compare(self.exact, self.summaries(twin, "exact"), **options)

    def same_analysis(
        self, spec=None, *, patients=None, options=None, statistics=None, tolerance=EXACT
    ):
        """`analyze` finds the same in each saved trial, after a change to the spec or the data.

        `patients` maps a row of the file, whose cells are text, to the changed row. `options` does
        so for `SavedTrial.options`. `statistics` maps the original's statistics to those expected
        now; what it leaves out is not compared.
        """
        for trial in self.saved:
            changed = trial._replace(
                rows=[patients(dict(row)) for row in trial.rows] if patients else trial.rows,
                options=options(dict(trial.options)) if options else trial.options,
            )
            found = self.analyze(changed, spec)
            self.same_findings(trial.name, self.analyze(trial), found, statistics, tolerance)

    def same_findings(self, name, first, second, statistics=None, tolerance=EXACT):
        """Two results of `analyze` have the same decision and statistics."""
        self.same(f"{name}: decision", first["decision"], second["decision"])
        expected = statistics(dict(first["statistics"])) if statistics else first["statistics"]
        found = dict(flatten(second["statistics"]))
        for path, value in flatten(plain(expected)):
            self.same(f"{name}: {path}", value, found.get(path), tolerance)

    def analyze(self, trial, spec=None):
        """The JSON of `phase23 analyze`."""
        texts = yaml_text(plain(spec or self.spec)), json.dumps(plain(trial))
        if texts not in self._analyses:
            spec_file, data_file = self.folder / "analyzed.yaml", self.folder / "analyzed.csv"
            spec_file.write_text(texts[0], encoding="utf-8")
            with data_file.open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(trial.rows[0]))
                writer.writeheader()
                writer.writerows(trial.rows)
            words = [word for pair in trial.options.items() for word in pair if word != ""]
            run = command("analyze", spec_file, data_file, *words, "--format", "json")
            assert run.exit_code == 0, f"{trial.name}: {run.stderr.strip()}"
            self._analyses[texts] = json.loads(run.stdout)
        return self._analyses[texts]

    @cached_property
    def tuned(self):
        return self.summaries(self.design, "simulation")

    @cached_property
    def exact(self):
        return self.summaries(self.design, "exact") if "exact" in self.design.methods else {}

    @cached_property
    def saved(self):
        """Some simulated trials of each scenario, if the design analyzes data."""
        count = self.settings.saved_trials
        try:
            self.design.layout()
        except phase23.InputError:
            count = 0
        if not count:
            return []
        options = {"trials": max(count, 2), "comparators": False, "jobs": 1}
        phase23.simulate(self.spec, save_trials=count, out=self.folder / "saved", **options)
        folder = self.folder / "saved" / "trials"
        return [
            SavedTrial(
                row["patients"], _rows(folder / row["patients"]), _options(row), row["decision"]
            )
            for row in _rows(folder / "index.csv")
        ]

    def summaries(self, design, method, purpose="sweep"):
        """By scenario. Each purpose and method has its own random streams."""
        trials = self.settings.reference_trials if method == "reference" else self.settings.trials
        names = design.spec.scenarios
        with open_runner(1) as runner:
            return Evaluator(runner, design.spec, f"{purpose} {method}").summaries(
                design, "design", dict.fromkeys(names, method), "", dict.fromkeys(names, trials)
            )

    def compare(self, first, second, scale=None, rename=None, skip=(), allowed=0.0):
        """Two sets of summaries, in the scenarios of the second."""
        for scenario, summary in second.items():
            for metric in self.design.metrics():
                other, factor = (rename or {}).get(metric, metric), (scale or {}).get(metric, 1)
                found = difference(first[scenario], summary, metric, other, factor, allowed)
                if found and metric not in skip:
                    self.gaps.append(
                        Gap(self.check, self.number, f"{metric} in {scenario}", *found)
                    )


def _rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _options(row):
    options = {}
    for word in shlex.split(row["command"])[4:]:
        if word.startswith("--"):
            options[word] = ""
        else:
            options[next(reversed(options))] = word
    return options
