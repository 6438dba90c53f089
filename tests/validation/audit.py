"""Drawn trials in which every two features meet: their errors, intervals and analyses."""

from collections import defaultdict

from phase23.protocol.exhibits import Table
from tests.audit.checks import ALPHA, ERROR_ALPHA, ERROR_EXCESS, MOST_MISSES, POWER_GAP, WHOLE
from tests.audit.drawing import drawing
from tests.audit.features import FEATURES, REFUSED, in_words, options_in
from tests.audit.run import audit

TITLE = "The audit of composed trials"
_MEASURED = {
    "error": ("Error over alpha, where control is claimed", ERROR_EXCESS),
    "unclaimed error": ("Error over alpha, where it rests on simulation", None),
    "misses": ("Share of 95% intervals that miss", MOST_MISSES),
    "conditional power": ("Gap in the stated conditional power", POWER_GAP),
    "resized power": ("Gap in the power that a raised count is to give", POWER_GAP),
}


def write(section):
    drawn, by_kind = drawing(), defaultdict(list)
    for number, choices in enumerate(drawn.trials):
        for finding in audit(choices, number, WHOLE):
            by_kind[finding.kind].append((number, finding))
    refusals = by_kind.pop("refusal", [])
    measured = {kind: by_kind.pop(kind, []) for kind in _MEASURED}
    analysed = [one for findings in by_kind.values() for one in findings]

    section.text(
        f"{len(drawn.trials)} `seamless` trials are drawn from {len(FEATURES)} features, so that "
        f"each of {len(drawn.met):,} pairs of their options meets in some trial. Another "
        f"{len(drawn.refused)} pairs [are refused](#what-is-drawn), and {len(drawn.meaningless)} "
        "mean nothing, such as a selection among one arm. `python -m tests.audit 17 --show` prints "
        "trial 17, and without `--show` checks it."
    )
    section.table(_worst_values(measured))
    rows = [[kind, len(found), len(_failed(found))] for kind, found in by_kind.items()]
    section.table(Table("Saved trials in `analyze`", ("Data", "Analyses", "Differ"), rows))
    _verdicts(section, measured, analysed, refusals)
    failed = [one for found in (*measured.values(), analysed, refusals) for one in _failed(found)]
    if failed:
        section.table(_failures(failed, drawn.trials))
    _method(section)
    _features(section)


def _failed(findings):
    return [(number, one) for number, one in findings if not one.measured.holds]


def _with_se(measured):
    return f"{measured.value:.3f} ({measured.se:.3f})"


def _worst_values(measured):
    rows = []
    for kind, found in measured.items():
        name, limit = _MEASURED[kind]
        number, worst = max(found, key=lambda one: one[1].measured.value)
        counts = len(dict(found)), len(found), limit and len(_failed(found))
        rows.append([name, limit, *counts, _with_se(worst.measured), number])
    columns = ("Value", "Limit", "Trials", "Values", "Beyond it", "Worst", "In trial")
    return Table("Worst values", columns, rows, (None, 2, 0, 0, 0, None, 0))


def _verdicts(section, measured, analysed, refusals):
    powers = measured["conditional power"] + measured["resized power"]
    claims = {
        f"errors are at most {ERROR_EXCESS - 1:.0%} above the level claimed": measured["error"],
        f"coverages are at least {1 - MOST_MISSES:g}": measured["misses"],
        f"conditional powers are within {POWER_GAP:g} of their continuations": powers,
        "analyses repeat their simulation": analysed,
    }
    for claim, found in claims.items():
        failed = len(_failed(found))
        state = section.known_failure if found is powers else section.check
        state(not failed, f"{len(found) - failed:,} of {len(found):,} {claim}.")
    section.check(not refusals, "every drawn trial is accepted, and runs.")


def _failures(failed, trials):
    """The first of each kind in a trial."""
    rows = {}
    for number, (kind, where, measured) in failed:
        value = _with_se(measured) if kind in _MEASURED else None
        rows.setdefault((number, kind), [number, kind, where, value, in_words(trials[number])])
    return Table("Failures", ("Trial", "Check", "Where", "Value", "Features"), list(rows.values()))


def _method(section):
    rounds = ", ".join(f"{trials:,}" for trials in WHOLE.trials)
    section.text("## How it is checked")
    section.text(
        f"A value is simulated on {rounds} trials in turn, each time afresh, until it lies "
        f"{WHOLE.clearance:g} standard errors within its limit. Otherwise the last value decides. "
        "The last round is only for a value that is still above its limit. "
        "Errors that rest on simulation get the first round only, so their worst is largely chance."
    )
    section.text(
        f"- **The error** is taken at an alpha of {ERROR_ALPHA:g}, which needs a quarter of the "
        f"trials that {ALPHA:g} would. The scenarios are the global null; a benefit on the early "
        "endpoint alone; each number of null arms, beside far and close rivals; a null subgroup; a "
        "null full population with opposite effects; and each tested endpoint alone, or the two "
        "crossed between arms. Nulls lie on their margin. Non-binding rules are obeyed and ignored."
        f"\n- **Coverage** is taken at an alpha of {ALPHA:g}, in one scenario of each trial: no "
        "benefit, a moderate one, or a large one in one arm."
        "\n- **Conditional power** is that which `analyze` states at a look of a saved trial, at "
        "or after the adaptation: of several, the one nearest to a half. Separate code draws the "
        "rest of that trial 600 to 9,600 times, at the effects and the prevalence seen so far, and "
        "applies a closed test of its own."
        "\n- **`analyze`** must give a saved trial's look, decision, open arms, statistic and "
        "bound. After a stop, the pending outcomes are filled in, and the decision must stand."
    )
    section.text(
        "The trials are large enough for normal theory, with 45 to 360 outcomes or events in an "
        "arm. So the audit says nothing of small counts, or of the far tail in which a skewed "
        "statistic errs most. Survival is exponential, and conditional power before the "
        "adaptation is checked only through the error of the rules that use it."
    )


def _features(section):
    section.text("## What is drawn")
    rows = [[feature, ", ".join(map(str, options))] for feature, options in FEATURES.items()]
    section.table(Table("Features", ("Feature", "Options"), rows))

    def in_order(feature, given):
        names = [str(name) for name in FEATURES[feature] if name in options_in(feature, given)]
        return f"{feature}: {', '.join(names)}"

    rows = [[in_order(*side) for side in pair.items()] for pair in REFUSED]
    note = "The other refused pairs follow from these. `make test` checks that these are refused."
    section.table(Table("Refused together", ("One", "The other"), rows, note=note))
