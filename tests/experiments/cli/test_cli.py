import json
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

from experiments import load_results
from experiments.cli.application import application
from experiments.cli.terminal import Terminal
from meanfield.feedback import report_progress
from tests.support.processes import COMMAND, cli, cli_json, free_port, refusal, started, wait_until

SMALL = ["--sizes", "6,12", "--replicates", 3, "--horizon", 3]
BISTABLE = ["--rho", 1, "--theta", 0.4, "--beta-human", 8, "--beta-machine", 20]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", [c.callback.__name__ for c in application.registered_commands])
def test_help_has_an_example(command):
    assert f"graphon-abm {command}" in cli(command, "--help").stdout


@pytest.mark.parametrize("arguments", [["--help"], ["design"]])
def test_help_and_design_import_nothing_slow(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert (run.returncode, "numpy" in imported) == (0, True)
    assert not imported & {"mesa", "numba", "pandas", "scipy", "matplotlib", "networkx"}


def test_design_prints_a_graphon_file(tmp_path):
    report = cli_json("design")
    assert (report["masses"], report["beta"]) == ([0.5, 0.5], [2, 3.99])
    assert report["weights"] == [[0, 0.5], [0.5, 1]]
    assert [*report["adoption"], report["J1"], report["kappa"]] == pytest.approx(
        [0.558029, 0.766333, 0.662181, 0.748125], abs=5e-7
    )
    assert report["finite_size"]["n_for_bias"] == 70
    (tmp_path / "g.json").write_text(json.dumps(report), "utf-16")
    assert cli_json("design", "--graphon", "g.json")["J1"] == report["J1"]
    assert "was made for theta = 0.3" in cli("design", "--graphon", "g.json", "--theta", 0.2).stderr
    assert "--rho has no effect" in refusal("design", "--graphon", "g.json", "--rho", 0.2)


def test_refined_says_who_pays_and_draws_without_overwriting(tmp_path):
    text = cli("design", "--design", "refined", "--out", "best.json").stdout
    assert "not a proven optimum" in text
    assert "Worst off: human 2, with adoption 0.500000 and degree 0." in text
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in refusal("design", "--out", "best.json")
    assert json.loads((tmp_path / "best.json").read_text())["design"] == "refined"


def test_design_says_what_is_unusual():
    assert "maximise 1 - J1" in cli("design", "--theta", 0.7).stderr
    assert "all designs tie" in cli("design", "--theta", 0.5).stderr
    assert "0.357441 (unstable)" in cli("design", *BISTABLE).stderr
    assert cli_json("design", *BISTABLE, "--initial", "0.1,0.2")["J1"] == pytest.approx(
        0.023759, abs=1e-6
    )
    orders = cli_json("design", "--design", "waterfill")["orders"]
    assert [order["self_consistent"] for order in orders] == [True] + 5 * [False]


@pytest.mark.parametrize("engine", ["auto", "agents"])
def test_simulate_reports_a_seed_that_repeats_it(engine):
    command = ["simulate", "--n", 60, "--horizon", 10, "--engine", engine]
    first = cli_json(*command)
    again = cli_json(*command, "--seed", first["seed"])
    assert (again["adoption"], again["revisions"]) == (first["adoption"], first["revisions"])
    seeded = cli_json(*command, "--seed", 1)
    expected = 60 * (10 + seeded["burn_in"])
    assert abs(seeded["revisions"] - expected) < 4 * expected**0.5
    assert (seeded["engine"], seeded["seconds"] > 0) == (engine.replace("auto", "compiled"), True)


@pytest.mark.figures
def test_converge_prints_a_table_and_never_reuses_its_default_folder(tmp_path):
    text = cli("converge", *SMALL, "--seed", 1).stdout
    row = load_results("results/converge").summary.iloc[0]
    assert f"{row['mean']:.6f}  [{row['ci_low']:.6f}, {row['ci_high']:.6f}]  0.662181" in text
    report = cli_json("converge", *SMALL, "--seed", 1, "--workers", 1)
    assert (report["out"], report["cases"][0]["mean"]) == ("results/converge-2", row["mean"])
    assert (tmp_path / "results/converge/convergence.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rho", 1.5], "--rho must be between 0 and 1, not 1.5"),
        (["--theta", "nan"], "--theta must be between"),
        (["--beta-human", -1], "--beta-human must be between"),
        (["--beta-machine", "inf"], "--beta-machine must be between"),
        (["--design", "refine"], "did you mean 'refined'?"),
        (["--edge-scale", 0], "--edge-scale must be between"),
        (["--initial", "a"], "--initial takes numbers"),
        (["--initial", "0.1,0.2,0.3"], "each of the 2 blocks"),
        (["--sizes", "1,5"], "n must be between 2"),
        (["--sizes", "5.5"], "n must be a whole number"),
        (["--sizes", "1e13"], "TB of memory"),
        (["--seed", -1], "--seed must be between"),
        (["--replicates", 0], "--replicates must be between"),
        (["--horizon", 0], "--horizon must be above 0"),
        (["--horizon", 1e9, "--sizes", "1e6"], "the limit for one run"),
        (["--burn-in", -1], "--burn-in must be between"),
        (["--workers", 0], "--workers must be between"),
        (["--format", "gif"], "--format cannot be 'gif'"),
        (["--graphon", "missing.json"], "missing.json: cannot be read"),
        (["--out", f"{__file__}/below"], "is not a folder"),
    ],
)
def test_bad_values_are_refused_before_any_work(flags, message, tmp_path):
    assert message in refusal("converge", *flags)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        (["--rho", 0], 0.5),
        (["--rho", 1, "--beta-human", 1000, "--beta-machine", 1000], 1),
        (["--rho", 1, "--beta-human", 1000, "--beta-machine", 1000, "--initial", 1], 1),
        (["--beta-human", 0, "--beta-machine", 0], 0.5),
        (["--beta-human", 3.99, "--beta-machine", 2], 0.662181),
        (["--human-share", 1, "--rho", 1], 0.682391),
        (["--human-share", 0, "--rho", 1, "--beta-machine", 2], 0.682391),
        (["--theta", 0.5, "--rho", 1, "--beta-human", 4, "--beta-machine", 4], 0.5),
    ],
)
def test_edge_values_work(flags, limit):
    report = cli_json("converge", *SMALL, *flags, "--seed", 1)
    assert report["J1"] == pytest.approx(limit, abs=1e-6)
    assert all(0 <= case["mean"] <= 1 for case in report["cases"])


@pytest.mark.long
def test_ctrl_c_stops_a_long_run():
    command = [*COMMAND, "simulate", "--n", 2000, "--horizon", 1e9]
    with started(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("Simulating" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("Stopped\n", 130)


@pytest.mark.figures
@pytest.mark.long
def test_bifurcation_runs_sit_on_the_branches(tmp_path):
    report = cli_json("bifurcation", *BISTABLE, "--beta-max", 20, "--points", 2, "--seed", 1)
    limits = [case["J1"] for case in report["cases"]]
    assert (limits[0], len(report["folds"])) == (limits[1], 1)
    assert limits[2:] == pytest.approx([0.023759, 0.995776], abs=1e-6)
    for case in report["cases"][2:]:
        assert abs(case["gap"]) < 3 * (case["ci_high"] - case["mean"]) + 1e-4
    assert (tmp_path / "results/bifurcation/bifurcation.png").exists()


@pytest.mark.long
def test_paper_writes_its_table_and_figures(tmp_path):
    report = cli_json("paper", "--out", "paper", "--seed", 1)
    table = pd.read_csv("paper/table.csv")
    assert len(table) == 9 * 6 + 2
    assert table.loc[~table["agrees"], ["rho", "quantity"]].to_numpy().tolist() == [
        [0.5, "uniform"]
    ]
    assert report["self_consistent_share"]["MM > HM > HH"] == 1
    assert len(list(tmp_path.glob("paper/*.png"))) == 5
    types = pd.read_csv("paper/types.csv").groupby(["n", "rho"])["mean"].mean()
    overall = load_results("paper/finite").summary.query("design == 'machines-first'")
    for row in overall.itertuples():
        assert types[row.n, row.rho] == pytest.approx(row.mean, abs=1e-12)
    bounds = pd.read_csv("paper/ceiling.csv")
    assert (bounds["ceiling"] - bounds["refined"]).between(0, 0.0005).tolist() == [True] * 9
    assert "already holds other files" in refusal("paper", "--out", ".")


@pytest.mark.parametrize(
    ("arguments", "stop"),
    [
        (["wire", "--n", 2000], signal.SIGINT),
        (["design", "--ceiling", "--rho", 0.8], signal.SIGTERM),
        (["paper"], signal.SIGTERM),
        (["bifurcation", "--n", 10**6], signal.SIGINT),
        (["app", "--no-open", "--port"], signal.SIGINT),
    ],
)
@pytest.mark.long
def test_other_commands_stop_as_cleanly(arguments, stop):
    port = [free_port()] if "app" in arguments else []
    with started(
        [*COMMAND, *arguments, *port], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        wait_until(lambda: psutil.Process(process.pid).cpu_times().user > 1)
        process.send_signal(stop)
        errors = process.communicate(timeout=30)[1]
    assert (process.returncode, b"Traceback" in errors) == (130, False)


def test_progress_goes_on_being_shown_through_silent_work(monkeypatch, capsys):
    monkeypatch.setattr("experiments.cli.terminal._SILENCE_SECONDS", 0.01)
    monkeypatch.setattr("experiments.cli.terminal._LOG_EVERY_SECONDS", 0)
    shown = []

    def repeated():
        shown.extend(capsys.readouterr().err.splitlines())
        return shown.count("Searching: 25%") > 2

    with Terminal().showing_progress():
        report_progress("Searching", 1, 4)
        wait_until(repeated, seconds=20)
    assert set(shown) <= {"Working ...", "Searching: 25%"}
