"""Collecting data with Mesa's DataCollector at any time of the model's continuous clock.

The collector expects one row per step, but a step may advance the model several times.
"""

import math
from typing import Any

# Each column that every model records, and the attribute of the model that it is read from.
STOCK_REPORTERS = {
    "time": "clock",
    "adoption": "adoption",
    "adoption_human": "adoption_human",
    "adoption_machine": "adoption_machine",
    "potential": "potential",
}


def collect(model: Any, collector: Any) -> None:
    """Add a row to the collector, without overwriting the agents' rows of an earlier call.

    Mesa files agents' rows under the model's `steps` or, in newer versions, its `time`. If that key
    is taken, the model shows the next free one while the collector reads it.
    """
    for name in collector.model_reporters:
        # A reporter that was added late has no values for the earlier rows.
        collector.model_vars.setdefault(name, [None] * row_count(collector))
    counter = "time" if is_keyed_by_time(collector) else "steps"
    key = getattr(model, counter)
    last_key = max(next(reversed(records), -1) for records in _agent_records(collector))
    if last_key < key:
        collector.collect(model)
        return
    free_key = last_key + 1 if counter == "steps" else math.nextafter(last_key, math.inf)
    setattr(model, counter, free_key)
    try:
        collector.collect(model)
    finally:
        setattr(model, counter, key)


def collect_start_again(model: Any, collector: Any) -> None:
    """Replace the row of the start, if it is the only row, after the start was changed."""
    rows = row_count(collector)
    is_empty = rows == 0 and not any(_agent_records(collector))
    if is_empty or rows > 1:
        return
    for records in (*collector.model_vars.values(), *_agent_records(collector)):
        records.clear()
    if is_keyed_by_time(collector):
        collector._collection_steps.clear()
    collect(model, collector)


def row_count(collector: Any) -> int:
    """Return the number of rows that the model's reporters have filled."""
    return max(map(len, collector.model_vars.values()), default=0)


def is_keyed_by_time(collector: Any) -> bool:
    """Return whether this is the collector of a newer Mesa, which files rows by time, not step."""
    return hasattr(collector, "_collection_steps")


def _agent_records(collector: Any) -> tuple[Any, Any]:
    """Return Mesa's two dictionaries of agents' rows: of all agents, and by class of agent."""
    return collector._agent_records, collector._agenttype_records
