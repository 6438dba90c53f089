"""One look of a group sequential trial, on real data."""

from dataclasses import replace

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.stats.sequential import Interim
from phase23.trial.real_data import check_options
from phase23.trial.sequential.evidence import Comparer
from phase23.trial.sequential.interim import LookAnalysis, earlier_evidence, with_efficiency
from phase23.trial.sequential.outlook import assumptions, outlook_table, power_ahead
from phase23.trial.sequential.position import locate


def analyze(endpoint: EndpointModel, data: TrialData, options: AnalysisOptions) -> Finding:
    trial, track = endpoint.trial, endpoint.track
    check_options(options, endpoint.compared)
    changes = endpoint.assumed.changes
    comparer = Comparer(endpoint.compared, trial.share, endpoint.scale, options.ties, changes)
    evidence = comparer.evidence(data)
    position = locate(track, evidence, comparer.in_counts(options, data))
    earlier = earlier_evidence(comparer, data, position)
    position = with_efficiency(position, earlier, evidence)
    bounds = track.observed(position.counts, (), position.numbers, position.efficiency)
    look = LookAnalysis(track, position, bounds, evidence, earlier)
    finding = look.finding()
    if not look.looks_ahead:
        return finding
    now = Interim(evidence.z, position.counts[position.place])
    cases = list(assumptions(now, evidence.scale, endpoint.alternative, trial.priors))
    powers = {
        case.key: power_ahead(now.z, position.place, position.counts, bounds, case.belief)
        for case in cases
    }
    outlook = outlook_table([case.label for case in cases], {"Probability": list(powers.values())})
    statistics = {**finding.statistics, **powers}
    return replace(finding, statistics=statistics, tables=[*finding.tables, outlook])
