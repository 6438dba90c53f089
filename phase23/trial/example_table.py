"""An example trial as a report words it. Its saved file keeps the names that programs read."""

from collections.abc import Mapping
from dataclasses import replace

from phase23.protocol.exhibits import Cell, Table

_DECISIONS: dict[Cell, str] = {
    "continue": "go on",
    "efficacy": "positive result",
    "futility": "negative result",
    "phase2": "go on as phase II",
    "phase3": "go on as phase III",
}


def in_words(looks: Table, headings: Mapping[str, str], time_unit: str | None = None) -> Table:
    """`headings` has the columns to rename. The last column holds the decisions."""
    renamed = {"Time": f"Time ({time_unit})" if time_unit else "Time", **headings}
    return replace(
        looks,
        columns=[renamed.get(name, name) for name in looks.columns],
        rows=[[*cells, _DECISIONS.get(decision, decision)] for *cells, decision in looks.rows],
    )
