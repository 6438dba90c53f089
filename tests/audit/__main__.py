import argparse
import sys

import yaml

from tests.audit import truths
from tests.audit.case import Case
from tests.audit.checks import CHECKS, ERROR_ALPHA, QUICK, WHOLE
from tests.audit.drawing import drawing
from tests.audit.features import in_words
from tests.audit.run import audit


def main():
    parser = argparse.ArgumentParser("python -m tests.audit")
    parser.add_argument("numbers", nargs="*", type=int, help="the trials; by default, all")
    parser.add_argument("--check", action="append", choices=CHECKS, help="by default, all")
    parser.add_argument("--quick", action="store_true", help="find only gross faults")
    parser.add_argument("--show", action="store_true", help="print the specs, and check nothing")
    options, trials = parser.parse_args(), drawing().trials
    effort, failures = QUICK if options.quick else WHOLE, 0
    for number in options.numbers or range(len(trials)):
        print(f"# {number}: {in_words(trials[number])}", flush=True)
        if options.show:
            document = Case(trials[number], ERROR_ALPHA, truths.partial_nulls).document
            print(yaml.safe_dump(document, sort_keys=False, default_flow_style=None))
            continue
        for kind, where, measured in audit(trials[number], number, effort, options.check or CHECKS):
            if not measured.holds:
                failures += 1
                print(f"{number} {kind}, {where}: {measured.value:.4g} ({measured.se:.2g})")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
