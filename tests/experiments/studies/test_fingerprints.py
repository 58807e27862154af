"""A folder never holds runs of two rules without saying so."""

import json
import math
import sys
import threading
from collections import deque
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm import StagHuntModel
from experiments import converge
from experiments.sources import versions
from experiments.user_code import code_digest
from experiments.user_code.handling import UserCode
from meanfield import InputError


class Slotted:
    __slots__ = ("rate",)

    def __init__(self, rate):
        self.rate = rate


SETTINGS = {
    "namespace": lambda x: SimpleNamespace(rate=x),
    "series": lambda x: pd.Series({"rate": x}),
    "frame": lambda x: pd.DataFrame({"rate": [1], "name": [str(x)]}),
    "distribution": lambda x: stats.beta(x, 2),
    "its method": lambda x: stats.norm(scale=x).cdf,
    "slots": Slotted,
    "deque": lambda x: deque([x]),
    "fraction": lambda x: Fraction(x, 7),
    "built-in": lambda x: (math.sin, math.cos)[x - 1],
    "ufunc": lambda x: (np.sin, np.cos)[x - 1],
    "shape": lambda x: np.zeros((x, 2 // x)),
    "graph": lambda x: nx.path_graph(x),
}


def model_with(setting):
    return type("Mine", (StagHuntModel,), {"setting": setting})


def grow(model_class, folder, replicates):
    return converge([6], replicates, 2, burn_in=30, seed=1, out=folder, model_class=model_class)


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_setting_counts_by_what_it_holds(kind):
    first, same, other = (UserCode(model_with(SETTINGS[kind](x))) for x in (1, 1, 2))
    assert first.settings == same.settings != other.settings
    assert first.unseen == []


def test_using_a_setting_does_not_change_it():
    setting = SimpleNamespace(law=stats.norm(), graph=nx.path_graph(3), rng=np.random.default_rng())
    before = UserCode(model_with(setting)).settings
    setting.law.rvs(), setting.graph.degree[0], setting.rng.random()
    assert UserCode(model_with(setting)).settings == before


def test_a_changed_setting_is_refused_and_an_older_folder_still_grows(tmp_path):
    grow(model_with(SimpleNamespace(rate=1)), tmp_path, 2)
    with pytest.raises(InputError, match="a setting of the model Mine"):
        grow(model_with(SimpleNamespace(rate=2)), tmp_path, 3)
    manifest = json.loads((path := tmp_path / "manifest.json").read_text())
    del manifest["model_settings"]
    path.write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="not what its settings hold"):
        assert len(grow(model_with(SimpleNamespace(rate=1)), tmp_path, 3).runs) == 3


def test_what_cannot_be_seen_is_warned_of_when_a_folder_grows(tmp_path):
    grow(locked := model_with(threading.Lock()), tmp_path, 2)
    with pytest.warns(UserWarning, match="cannot see what a lock holds"):
        grow(locked, tmp_path, 3)
    assert "through read_csv" in UserCode(model_with(lambda: pd.read_csv("rates.csv"))).unseen[0]


def test_a_model_in_an_installed_package_is_known_by_its_code(tmp_path, monkeypatch):
    monkeypatch.setattr(code_digest, "_LIBRARY_FOLDERS", (str(tmp_path),))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for rate in (1, 2):
        source = (
            f"import abm\nRATE = {rate}\nclass Mine(abm.StagHuntModel):\n def f(self): return RATE"
        )
        (tmp_path / "installed_rules.py").write_text(source)
        found.append(UserCode(__import__("installed_rules").Mine))
        del sys.modules["installed_rules"]
    assert found[0].digest == found[1].digest  # which stored ids rest on
    assert found[0].settings != found[1].settings


@pytest.mark.parametrize(
    "room",
    ["meanfield", "abm/kernels", "experiments/runs", "experiments/sources", "experiments/formats"],
)
def test_a_clusters_fingerprint_follows_the_source(room, tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "__file__", str(tmp_path / "experiments/sources/versions.py"))
    (tmp_path / room).mkdir(parents=True)
    (tmp_path / "experiments").mkdir(exist_ok=True)
    (tmp_path / "experiments/estimates.py").touch()
    found = []
    for source in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / room / "code.py").write_bytes(source)
        found.append(versions.code_fingerprint.__wrapped__())
    assert found[0] == found[1] != found[2]
