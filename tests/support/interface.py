"""The public interface, described by how a user reaches each part and never by its module.

At a release, `python -m tests.support.interface > tests/released.json` records it.
"""

import inspect
import json
import warnings
from functools import cache

import mesa
import networkx as nx
import typer

import abm
import experiments
import meanfield
from experiments.cli.application import application

PACKAGES = {package.__name__: package for package in (meanfield, abm, experiments)}
# Users catch the one and are handed the other.
NOT_MADE_BY_USERS = ("InputError", "Network")
KEYWORD_ONLY = "*"


@cache
def interface():
    """Each name's arguments or flags, as a signature lists them; None for an attribute."""
    found = {}
    for package in PACKAGES.values():
        for name in package.__all__:
            arguments = [] if name in NOT_MADE_BY_USERS else _arguments(getattr(package, name))
            found[f"{package.__name__}.{name}"] = arguments
    for name, command in typer.main.get_command(application).commands.items():
        found[f"graphon-abm {name}"] = sorted(
            f"{flag}={option.default}"
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("--")
        )
    with warnings.catch_warnings(action="ignore"):
        for call, result in _results().items():
            found |= {f"{call}.{name}": member for name, member in _members(result).items()}
    return found


def breaks(released, now):
    """The calls that worked with the `released` arguments, and would fail or differ `now`."""
    if released is None or now is None:
        return [] if released == now else ["is called differently"]
    problems = [f"lost or changed {item}" for item in released if not _kept(item, now)]
    before, after = _by_position(released), _by_position(now)
    if after[: len(before)] != before:
        problems.append("takes its arguments in another order")
    added = (item for item in now if item not in released)
    return problems + [f"needs {item}" for item in added if item.isidentifier()]


def _kept(item, now):
    """An argument may gain a default, and may stop being keyword-only."""
    return item in (KEYWORD_ONLY, *now) or any(other.startswith(f"{item}=") for other in now)


def _by_position(arguments):
    names = [item.split("=")[0] for item in arguments]
    names = names[: names.index(KEYWORD_ONLY)] if KEYWORD_ONLY in names else names
    return [name for name in names if name.isidentifier()]


def _arguments(function):
    listed = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.KEYWORD_ONLY and KEYWORD_ONLY not in listed:
            listed.append(KEYWORD_ONLY)
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            listed.append("**keywords" if argument.kind is argument.VAR_KEYWORD else "*arguments")
        elif argument.default is argument.empty:
            listed.append(name)
        else:
            listed.append(f"{name}={argument.default!r}")
    return listed


def _members(thing):
    """Public methods and attributes, less those that only Mesa or Python itself provides."""
    ours = {
        name
        for owner in type(thing).__mro__
        if owner.__module__.split(".")[0] in PACKAGES
        for name in vars(owner)
    }
    from_mesa = {*dir(model := mesa.Model()), *dir(mesa.Agent(model))}
    ours |= set(getattr(thing, "__dict__", ())) - from_mesa
    methods = {name for name in ours if _is_method(getattr(type(thing), name, None))}
    return {
        name: _arguments(getattr(thing, name)) if name in methods else None
        for name in sorted(ours)
        if not name.startswith("_")
    }


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _results():
    """An object of each class that users get, under a call that gives one."""
    graphon, graph = meanfield.design().graphon, nx.path_graph(4)
    network, model = abm.sample_network(graphon, 4, 1), abm.StagHuntModel(n=4, rng=1)
    return {
        "meanfield.BlockGraphon()": graphon,
        "meanfield.Population()": meanfield.Population([1], [1]),
        "meanfield.design()": meanfield.design(),
        "meanfield.discretise()": meanfield.discretise(0.5, 1, blocks=4),
        "meanfield.finite_size()": meanfield.finite_size(graphon),
        "meanfield.guarantee()": meanfield.guarantee(graphon, 100),
        "meanfield.predict()": meanfield.predict(graphon, 100),
        "meanfield.required_size()": meanfield.required_size(graphon, 0.01),
        "meanfield.steady_state()": meanfield.steady_state(graphon),
        "meanfield.water_fillings()[0]": meanfield.water_fillings()[0],
        "abm.RewiringModel()": abm.RewiringModel(n=6, links=5, rng=1),
        "abm.StagHuntModel()": model,
        "abm.StagHuntModel().agents[0]": next(iter(model.agents)),
        "abm.StagHuntModel().replicates()": model.replicates(2, 1, 0),
        "abm.exact_law()": abm.exact_law(network),
        "abm.sample_network()": network,
        "experiments.compare()": experiments.compare(graph, human_share=0.5, replicates=4, seed=1),
        "experiments.converge()": experiments.converge([4], 2, 1, seed=1),
        "experiments.wire()": experiments.wire(graph, human_share=0.5, add=1, seed=1),
    }


if __name__ == "__main__":
    entries = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    print("{", ",\n".join(entries), "}", sep="\n")
