"""The manual's examples run, and what it promises is still there."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

from experiments.cli.application import application

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def interface():
    """The arguments of everything public, and the flags of every command."""
    found = {}
    for package in map(import_module, ("meanfield", "abm", "experiments")):
        for name in package.__all__:
            thing = getattr(package, name)
            arguments = [] if name == "InputError" else inspect.signature(thing).parameters
            found[f"{package.__name__}.{name}"] = [] if name == "Network" else list(arguments)
    for name, command in typer.main.get_command(application).commands.items():
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        found[f"graphon-abm {name}"] = sorted(flag for flag in flags if flag.startswith("--"))
    return found


def test_nothing_released_has_gone():
    released, now = json.loads((ROOT / "tests/released.json").read_text()), interface()
    assert set(now) == set(released), "add the new name to released.json, or restore the old one"
    for name, arguments in released.items():
        kept = [argument for argument in now[name] if argument in arguments]
        assert kept == arguments, name


def test_everything_public_is_in_the_manual():
    python, commands = ((ROOT / f"docs/{page}.md").read_text("utf-8") for page in ("python", "cli"))
    for name, arguments in interface().items():
        if name.startswith("graphon-abm"):
            assert [flag for flag in arguments if flag not in commands] == [], name
        else:
            assert f"`{name.split('.')[1]}" in python


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs/python.md"], ids=lambda p: p.name
)
def test_python_examples_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    for example in examples:
        exec(example, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", "".join(examples), re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == promised != []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
