"""The statistics that compare an arm with the control, a file each. Importing one lists it."""

from phase23.trial.statistics.ancova import Ancova
from phase23.trial.statistics.comparison import STATISTICS, Comparison
from phase23.trial.statistics.fleming_harrington import FlemingHarrington
from phase23.trial.statistics.levels import Levels
from phase23.trial.statistics.logrank import Hazards
from phase23.trial.statistics.max_combo import MaxCombo
from phase23.trial.statistics.means import Means
from phase23.trial.statistics.modest import Modest
from phase23.trial.statistics.negative_binomial import NegativeBinomial
from phase23.trial.statistics.ranks import Ranks
from phase23.trial.statistics.rates import Rates
from phase23.trial.statistics.risk_ratios import RiskRatios
from phase23.trial.statistics.rmst import RestrictedMeans
from phase23.trial.statistics.standardized import Standardized
from phase23.trial.statistics.wald import WaldRates, WaldRatios

__all__ = [
    "STATISTICS",
    "Ancova",
    "Comparison",
    "FlemingHarrington",
    "Hazards",
    "Levels",
    "MaxCombo",
    "Means",
    "Modest",
    "NegativeBinomial",
    "Ranks",
    "Rates",
    "RestrictedMeans",
    "RiskRatios",
    "Standardized",
    "WaldRates",
    "WaldRatios",
]
