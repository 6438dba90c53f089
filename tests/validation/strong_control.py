"""Trials whose type I error passes its limit away from the global null, or passes its level."""

import phase23
from phase23.protocol.exhibits import Table
from tests.support import DATA, SIGMAS
from tests.validation.section import with_se

TITLE = "Strong control"
CASES = DATA / "claims"
LIMIT, TRIALS = 0.025, 200_000
FEASIBLE = {
    "parameters.patients": 480,
    "parameters.looks.IA1.events": 120,
    "parameters.looks.final.events": 275,
}


def write(section):
    _searched_alpha(section)
    _contradicted_levels(section)
    _feasible_design(section)


def _searched_alpha(section):
    section.text(
        "One of three arms is chosen on an early endpoint, and alpha is searched. The global null "
        f"alone would allow an alpha of 0.035. The design found gets {TRIALS:,} fresh trials in "
        "two partial nulls that the calibration never saw."
    )
    found = phase23.calibrate(CASES / "searched_alpha.yaml", jobs=1)
    alpha = found.parameters["alpha"]
    chosen = {"trial.alpha": alpha, "parameters.looks": found.parameters["looks"]}
    lax = phase23.load_spec(CASES / "partial_nulls.yaml")
    specs = {"On the global null alone": lax, "As calibrated": phase23.load_spec(lax, chosen)}
    runs = {name: phase23.simulate(one, trials=TRIALS, jobs=1) for name, one in specs.items()}
    errors = {
        name: [one.metrics["familywise_error"] for one in run.scenarios.values()]
        for name, run in runs.items()
    }
    rows = [
        [name, runs[name].error_control.level, *(with_se(one, 4) for one in each)]
        for name, each in errors.items()
    ]
    section.table(Table("", ["Design", "Alpha", "Error in P", "Error in Q"], rows))
    section.check(
        found.met
        and found.error_control.level <= LIMIT + 1e-6
        and all(one.value <= LIMIT and one.high <= 1.05 * LIMIT for one in errors["As calibrated"]),
        f"the calibration is met, with a level of at most {LIMIT}. In both, the estimate keeps "
        "that limit, and its upper bound keeps it with the tolerance of normal theory.",
    )


def _contradicted_levels(section):
    section.text(
        "Normal theory is off where a look is counted on the control alone, and where events are "
        "rare and the arms unequal."
    )
    for name in ("per_control", "rare_events"):
        result = phase23.simulate(CASES / f"{name}.yaml", trials=TRIALS, jobs=1)
        error = result.scenarios["H0"].metrics["familywise_error"]
        promises_nothing = result.is_contradicted or result.error_control.level is None
        section.check(
            promises_nothing and error.value > LIMIT + SIGMAS * error.se,
            f"`{name}` has an error of {with_se(error, 4)}, and its result does not claim the "
            f"level of {LIMIT}.",
        )


def _feasible_design(section):
    section.text(
        "A trial with a selection, a non-binding gate and a resizing has 480 patients, and looks "
        "at 120, 163 and 275 events. These lie within the ranges of its calibration."
    )
    source = CASES / "feasible_but_not_met.yaml"
    for alpha in (0.022, 0.025):
        spec = phase23.load_spec(source, FEASIBLE | {"trial.alpha": alpha})
        result = phase23.simulate(spec, check=True, comparators=False, jobs=1)
        section.check(result.met, f"with an alpha of {alpha} it passes `--check`.")
    met = [phase23.calibrate(source, seed=seed, comparators=False, jobs=1).met for seed in (1, 2)]
    section.check(all(met), "`calibrate` finds a design that is met, on both of two seeds.")
