"""Whether every example passes its own `--check`."""

import phase23
from phase23.inputs.examples import examples
from phase23.protocol.exhibits import Table

TITLE = "The examples"
TAILOR_TRIALS = 100_000  # its bounds spend nearly all that its limit allows


def constrained():
    return [name for name in examples() if phase23.load_spec(name).to_dict().get("constraints")]


def checked(name, trials=None):
    return phase23.simulate(name, check=True, trials=trials, comparators=False, jobs=1)


def _row(name, result):
    met, control = sum(one.met for one in result.constraints), result.error_control
    basis, level = (control.basis, control.level) if control else (None, None)
    return [name, f"{met} of {len(result.constraints)}", len(result.partial_nulls), basis, level]


def write(section):
    section.text(
        "Each example that has constraints is run by `phase23 simulate NAME --check`. Where it "
        "reproduces a published design, its limits are those that the design really keeps, and a "
        "comment in the spec says so."
    )
    results = {name: checked(name) for name in constrained()}
    results[f"tailor, with {TAILOR_TRIALS:,} trials"] = checked("tailor", TAILOR_TRIALS)
    columns = ["Example", "Limits met", "Partial nulls added", "Error control rests on", "Level"]
    section.table(Table("", columns, [_row(name, one) for name, one in results.items()]))
    section.check(all(one.met for one in results.values()), "every example meets its constraints.")
    section.check(
        not any(one.is_contradicted for one in results.values()),
        "no example's trials contradict its level.",
    )
