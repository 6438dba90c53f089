"""From a result back to its spec and its design."""

from phase23.errors import InputError
from phase23.inputs.plugin import PluginFile, read_plugin
from phase23.inputs.search_problem import filled_document
from phase23.inputs.spec import Spec, read_spec, runnable_design, select_scenarios
from phase23.protocol.design import AnyDesign
from phase23.protocol.plugin import Plugin
from phase23.results.result import Result
from phase23.version import __version__


def whereabouts(location: str) -> str:
    """It is empty for a result that was not read from a folder."""
    return f" in {location}" if location else ""


def plugin_for(result: Result, location: str, given: PluginFile | None) -> Plugin | None:
    """The source that a result holds may come from anyone, so only the user's own file runs."""
    stored = result.provenance.plugin
    if stored and given is None:
        raise InputError(
            f"The result{whereabouts(location)} was made with the rules in {stored.name}, and "
            "phase23 never runs code from a result. Pass that file with --plugin. Its source is in "
            "result.json, under provenance.plugin."
        )
    return read_plugin(given) if stored and given is not None else None


def stored_spec(result: Result, location: str, plugin: Plugin | None) -> Spec:
    provenance = result.provenance
    try:
        spec = read_spec(provenance.spec, {"simulation.seed": provenance.seed}, plugin)
        select_scenarios(spec, list(result.listed))
    except InputError as error:
        fault, release = "is damaged", provenance.versions.get("phase23")
        if release != __version__:
            fault += f", or phase23 {release} took a spec that {__version__} refuses"
        elif plugin:
            fault += f", or does not go with {plugin.name}"
        raise InputError(f"The result{whereabouts(location)} {fault}: {error}") from None
    return spec


def stored_design(result: Result, spec: Spec) -> AnyDesign:
    """At the parameters that were run."""
    if result.search:
        spec = read_spec(filled_document(spec, result.search.values), plugin=spec._plugin)
    return runnable_design(spec)
