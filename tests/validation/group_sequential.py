"""Bounds and sizes against gsDesign and rpact, and simulation against normal theory."""

from phase23.protocol.exhibits import Table
from tests import sequential_cases as reference
from tests.sequential_cases import BINARY, FIXED, NORMAL, largest_error, value
from tests.support import agrees, cases
from tests.validation.section import with_se

TITLE = "Group sequential designs"
TRIALS = 100_000


def run(overrides, **options):
    return reference.run("group_sequential", overrides, **options)


def write(section):
    other_software(section)
    hard_cases(section)
    simulation(section)
    delayed_effect(section)


def other_software(section):
    sets = [
        ("Bounds, inflation, stopping by look", "gsDesign 3.10.0", "group_sequential", "one_sided"),
        ("Pampallona-Tsiatis inner wedges", "rpact 3.3.4", "pampallona_tsiatis", "two_sided"),
        ("Events and patients", "gsDesign 3.10.0", "survival_sample_size", "sample_size"),
    ]
    rows = []
    for what, peer, name, function in sets:
        errors = [largest_error(getattr(reference, function)(case)) for case in cases(name)]
        rows.append((what, peer, len(errors), max(errors)))
    columns = ("Values", "Against", "Cases", "Largest difference")
    section.table(Table("Against other software", columns, rows))
    section.check(max(row[-1] for row in rows) < 1e-5, "every value agrees within 1e-5.")
    fixed = run(FIXED).derived
    section.check(
        (fixed["max_events"], fixed["max_patients"]) == (283, 368),
        f"Anderson and Li's fixed design needs 283 deaths ({fixed['events_required']:.2f}) and "
        f"368 patients ({fixed['patients_required']:.2f}).",
    )


def hard_cases(section):
    rows = []
    for timing, look, expected in (
        ([0.05, 1], 1, 9.9551),
        ([0.5, 0.501, 1], 2, 3.007998),
        ([0.5, 0.501, 1], 3, 1.968714),
    ):
        upper = run(FIXED | {"parameters.timing": timing}).derived["upper"]
        rows.append((", ".join(map(str, timing)), look, upper[look - 1], str(expected)))
    columns = ("Timing", "Look", "Ours", "A separate solver")
    section.table(Table("Early and close looks, with ld_obf", columns, rows, (None, None, 6, None)))
    section.check(
        all(f"{ours:.{len(theirs) - 2}f}" == theirs for *_, ours, theirs in rows),
        "they agree to the last digit given. For the last, rpact 3.3.4 gives 0.967.",
    )


def simulation(section):
    designs = {
        "Survival": {},
        "Survival, 2:1": {"trial.allocation": 2},
        "Survival, inner wedge": reference.wedge_overrides(cases("pampallona_tsiatis")[0]),
        "Normal": NORMAL,
        "Binary": BINARY,
    }
    rows, held = [], {}
    for name, overrides in designs.items():
        exact, simulated = run(overrides), run(overrides, method="simulation", trials=TRIALS)
        for scenario, summary in simulated.scenarios.items():
            reject, patients = summary.metrics["reject"], summary.metrics["patients"]
            theory = value(exact, scenario, "reject"), value(exact, scenario, "patients")
            held[name, scenario] = agrees(reject, theory[0])
            cells = theory[0], with_se(reject, 4), theory[1], with_se(patients, 1)
            rows.append((name, scenario, *cells))
    columns = ("Design", "Scenario", "reject, exact", "simulated", "patients, exact", "simulated")
    title = f"Normal theory beside {TRIALS:,} simulated trials"
    section.table(Table(title, columns, rows, (None, None, 4, None, 1, None)))
    section.text(
        "The two need not agree: normal theory is an approximation, and simulation rounds the "
        "looks up. With unequal arms, Schoenfeld's formula takes the events to fall in the ratio "
        "of allocation, which they do not when the hazards differ. The binary test is discrete."
    )
    section.check(
        all(held[key] for key in [("Survival", "H0"), ("Normal", "H0"), ("Normal", "H1")]),
        "the size of the survival example, and the size and power with a normal endpoint, agree "
        "with normal theory within Monte Carlo error.",
    )


def delayed_effect(section):
    scenarios = {
        f"{delay} months": {"changes": [delay], "hazard_ratio": [1, 0.6]} for delay in (1, 3, 6)
    }
    overrides = {f"scenarios.{name}": truth for name, truth in scenarios.items()}
    exact = run(overrides, hyp=list(scenarios))
    simulated = run(overrides, hyp=list(scenarios), method="simulation", trials=TRIALS // 2)
    rows = [
        (name, value(exact, name, "reject"), with_se(summary.metrics["reject"]))
        for name, summary in simulated.scenarios.items()
    ]
    columns = ("Delay", "Normal theory", "Simulated")
    title = "Power of the example at a hazard ratio of 0.6 after a delay"
    section.table(Table(title, columns, rows, (None, 3, None)))
    section.text("Calibration judges such scenarios by simulation.")
