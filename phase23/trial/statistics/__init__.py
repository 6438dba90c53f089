"""The statistics that compare an arm with the control, a file each. Importing one lists it."""

from phase23.trial.statistics.ancova import Ancova
from phase23.trial.statistics.comparison import STATISTICS, Comparison
from phase23.trial.statistics.logrank import Hazards
from phase23.trial.statistics.means import Means
from phase23.trial.statistics.rates import Rates
from phase23.trial.statistics.standardized import Standardized

__all__ = ["STATISTICS", "Ancova", "Comparison", "Hazards", "Means", "Rates", "Standardized"]
