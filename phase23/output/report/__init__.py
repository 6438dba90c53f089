"""The simulation report: one HTML file that needs no network and prints well."""

from phase23.output.report.page import write_report
from phase23.output.report.study import Study, shown_scenarios

__all__ = ["Study", "shown_scenarios", "write_report"]
