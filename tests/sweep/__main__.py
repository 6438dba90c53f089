import argparse
import sys
import time
from dataclasses import replace

from phase23.output.documents import yaml_text
from phase23.output.formats import markdown_table
from tests.sweep.checks import sweep
from tests.sweep.designs import swept_designs
from tests.sweep.gaps import failures
from tests.sweep.met import FRESH_TRIALS, retest
from tests.sweep.tables import gap_table


def main():
    designs = swept_designs()
    parser = argparse.ArgumentParser("python -m tests.sweep")
    parser.add_argument("design", choices=list(designs))
    parser.add_argument("count", type=int, help="how many specs to draw")
    parser.add_argument("--first", type=int, default=0, help="the number of the first spec")
    parser.add_argument("--trials", type=int, help="simulated trials per scenario")
    parser.add_argument("--met", action="store_true", help='calibrate, and retest "met"')
    parser.add_argument("--show", action="store_true", help="only print the specs")
    given = parser.parse_args()
    settings, numbers = designs[given.design], range(given.first, given.first + given.count)

    if given.show:
        print("---\n".join(yaml_text(settings.spec(number)) for number in numbers), end="")
        return
    if given.met:
        failed = []
        for number in numbers:
            found = retest(settings, number, given.trials or FRESH_TRIALS)
            print(found or f"spec {number}: not met", flush=True)
            failed += [found] if found and found.beyond else []
    else:
        swept = sweep(replace(settings, trials=given.trials or settings.trials), numbers)
        print(markdown_table(gap_table({given.design: swept})))
        print(f"{swept.warned} of {swept.specs} specs are warned of by `exact_misfit`.")
        failed = failures(swept.gaps)
    print(f"{time.process_time():.1f} CPU seconds")
    sys.exit("\n".join(f"FAILED: {one}" for one in failed) or None)


if __name__ == "__main__":
    main()
