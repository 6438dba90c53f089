"""Whether "met" can be trusted for specs that are drawn at random."""

from phase23.protocol.exhibits import Table
from tests.sweep.designs import swept_designs
from tests.sweep.met import FRESH_TRIALS, TOLERANCE, retest

TITLE = "Verdicts on drawn designs"
CALIBRATIONS = 16  # of a design whose weight is 1
WANTED = 100  # designs called met
MOST_BEYOND = 0.05
MUCH = 2 * TOLERANCE


def retests():
    """By design, one item per calibration. Rounds go on until enough designs are met."""
    designs = {name: one for name, one in swept_designs().items() if one.met_weight}
    found = {name: [] for name in designs}
    for share in (0.5, 0.75, 1, 1.25, 1.5, 2):
        for name, settings in designs.items():
            count = max(round(share * CALIBRATIONS * settings.met_weight), 1)
            found[name] += [retest(settings, one) for one in range(len(found[name]), count)]
        if sum(one is not None for each in found.values() for one in each) >= WANTED:
            break
    return found


def write(section):
    found = retests()
    met = {name: [one for one in each if one] for name, each in found.items()}
    section.text(
        "Specs of the sweep are calibrated with the default method. Each design that is called "
        f"met then gets {FRESH_TRIALS:,} fresh trials in every constrained scenario. An excess is "
        "a share of the error rate that the limit allows: a size of 0.026 against 0.025 is +4%, "
        f"and so is a power of 0.792 against 0.80. The tolerance is {TOLERANCE:.0%}."
    )
    if costly := [name for name in swept_designs() if name not in found]:
        section.text(f"Left out, for the cost of so many trials: {', '.join(costly)}.")
    rows = []
    for name, each in met.items():
        worst = max(each, key=lambda one: one.excess, default=None)
        beyond = sum(one.beyond for one in each)
        rows.append([name, len(found[name]), len(each), beyond, worst and str(worst)])
    columns = ["Design", "Calibrated", "Met", "Beyond the tolerance", "Largest excess"]
    section.table(Table("", columns, rows))

    everything = [one for each in met.values() for one in each]
    beyond = sum(one.beyond for one in everything)
    section.check(
        len(everything) >= WANTED and beyond <= MOST_BEYOND * len(everything),
        f"of at least {WANTED} designs called met, at most {MOST_BEYOND:.0%} are beyond their "
        f"tolerance: {beyond} of {len(everything)}.",
    )
    section.check(
        all(one.excess <= MUCH for one in everything), f"none has an excess above {MUCH:.0%}."
    )
