"""What a results folder records of a case's parameters, and what the case's id rests on.

This is part of the results format: a change here would give stored cases other random numbers.
"""

from dataclasses import replace
from typing import Any

from abm.parameters.named_sources import label_or_value
from abm.parameters.table import (
    DEFAULTS,
    OPTIONAL_KEYS,
    SOURCE_KEYS,
    TABLE,
    Parameters,
    keys_for,
)
from experiments.formats.graphon_file import FUNCTION, to_record
from experiments.user_code.code_digest import digest
from experiments.user_code.reply_functions import reply_function


def recorded_values(parameters: Parameters) -> dict[str, Any]:
    """Return the values that take effect, in a form fit for JSON."""
    values = {name: getattr(parameters, name) for name in keys_for(parameters.source)}
    if "payoff_scale" in values:
        values["payoff_scale"] = parameters.scale
    left_out = [name for name in OPTIONAL_KEYS if values.get(name) == getattr(DEFAULTS, name)]
    if parameters.network and parameters.network.graph.types:
        left_out += ["human_share", "placement"]
    return {name: label_or_value(value) for name, value in values.items() if name not in left_out}


def identifying_values(parameters: Parameters) -> dict[str, Any]:
    """Return what a case's id, and so its random numbers, rest on.

    A parameter that was added after the first release counts only where it differs from its
    default. Adding one therefore leaves every earlier case as it was.
    """
    usual = replace(DEFAULTS, theta=parameters.theta)
    values = {
        name: value
        for name, value in recorded_values(parameters).items()
        if TABLE[name].in_first_format or value != usual.effective(name)
    }
    # A user's code differs between versions of Python, and a seed's graphs and runs must not.
    if "reply" in values and reply_function(parameters):
        values["reply"] = FUNCTION
    if parameters.family and parameters.family.function:
        return values | {"family": "function", "deal": parameters.family.draw_types}
    if parameters.source in SOURCE_KEYS:
        values[parameters.source] = getattr(parameters, parameters.source).digest
    if parameters.graphon and reply_function(parameters):
        values["graphon"] = digest(to_record(parameters.graphon.graphon))
    if parameters.network and not parameters.link_options.are_plain:
        values["weights"] = parameters.network.weights_digest(parameters.link_options)
    return values
