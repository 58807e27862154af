import pytest

from experiments import read_graphon, run_study
from experiments.studies.study_file import load_study
from meanfield import InputError
from tests.support.processes import cli_json, refusal

STUDY = "# café\nseed = 1\nreplicates = 4\n[model]\ntheta = 0.25\n[sweep]\nn = [10, 20]\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, line_end):
    (clean := tmp_path / "clean.toml").write_bytes(STUDY.encode())
    (saved := tmp_path / "saved.toml").write_bytes(STUDY.replace("\n", line_end).encode(encoding))
    assert load_study(saved, print) == load_study(clean, print)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "did you mean 'replicates'?"),
        ("theta", "beta-human", "did you mean 'beta_human'?"),
        ("[sweep]", "[sweeps]", "did you mean 'sweep'?"),
        ("0.25", "1.25", "theta must be between 0 and 1"),
        ("0.25", '"low"', "theta must be a number"),
        ("0.25", "nan", "theta must be between"),
        ("0.25", "[0.2, 0.3]", "a list belongs under [sweep]"),
        ("0.25", "0,25", "line 5"),
        ("theta = 0.25", 'design = "smb"', "did you mean 'sbm'?"),
        ("theta = 0.25", "horizon = 5", "belongs at the top"),
        ("theta = 0.25", "n = 5", "under both"),
        ("theta = 0.25", 'graphon = "none.json"', "none.json: cannot be read"),
        ("seed = 1", "seed = -1", "seed must be between"),
        ("seed = 1", "seed = true", "seed must be a whole number"),
        ("seed = 1", "rho = 1", "belongs under [model]"),
        ("seed = 1", "half_width = 0.1", "not both"),
        ("seed = 1", "format_version = 2", "newer release"),
        ("replicates = 4", "half_width = 0.1", "go together"),
        ("= 4", "= 9000000", "the limit is 10,000,000"),
        ("[10, 20]", "[10, 10]", "n lists 10 twice"),
        ("[10, 20]", "{from = 5, to = 9}", "a range is written"),
        ("[10, 20]", "{from = 5, to = 9, steps = 2}", "has no key 'steps'"),
        ("[10, 20]", "{from = 0, to = 9, points = 3, log = true}", "n.from must be above 0"),
        ("0.25", "{from = 0, to = 1, points = 3}", "a range belongs under [sweep]"),
        ("seed = 1", "interval = 0", "interval must be between"),
        ("seed = 1", "interval = 1e-6", "recordings of one run"),
        ("seed = 1", "passage = 2", "passage must be between"),
        ("seed = 1", 'model_class = "m.py:M"', "never names code"),
        ("[10, 20]", "[]", "empty list"),
        ("[10, 20]", "10", "n under [sweep] must be a list"),
        ("[10, 20]", "[10.5]", "n must be a whole number"),
        ("n = [10, 20]", "rho = [0.5]", "n is missing"),
        ("[10, 20]", f"{[*range(2, 202)]}\nbeta_human = {[*range(200)]}", "the limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_and_nothing_is_written(tmp_path, old, new, message):
    (path := tmp_path / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    assert message in refusal("study", path, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_dry_run_lists_the_cases_and_writes_nothing(tmp_path):
    (path := tmp_path / "study.toml").write_text(STUDY, "utf-8")
    plan = cli_json("study", path, "--out", tmp_path / "out", "--dry-run")
    assert [(case["n"], case["to_run"]) for case in plan["cases"]] == [(10, 4), (20, 4)]
    assert min(plan["seconds"], plan["memory_bytes"]) > 0
    assert not (tmp_path / "out").exists()


def test_graphon_files_are_swept_from_the_studys_folder_and_stay_text(tmp_path):
    names = ["=1+1.json", "$a_$b.json"]
    for name, weight in zip(names, (0, 1), strict=True):
        (tmp_path / name).write_text(f'{{"masses": [1], "beta": [2], "weights": [[{weight}]]}}')
    (path := tmp_path / "s.toml").write_text(f"replicates = 2\n[sweep]\nn = [9]\ngraphon = {names}")
    results = run_study(path, tmp_path / "out")
    assert results.summary["graphon"].tolist() == names
    assert (results.summary["J1"] > 0.5).tolist() == [False, True]
    assert "\n'=1+1.json," in (tmp_path / "out/summary.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[1]", "a graphon is a JSON object"),
        ('{\n"masses": [1,]}', "line 2: not valid JSON"),
        ('{"masses": [1], "beta": [1]}', "'weights' is missing"),
        ('{"masses": [1], "beta": [1], "weights": [[2]]}', r"g.json: weights\[0\]\[0\]"),
        ('{"format_version": 9}', "newer release"),
    ],
)
def test_a_bad_graphon_file_is_named(tmp_path, text, message):
    (path := tmp_path / "g.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_graphon(path)


def test_a_range_is_the_list_that_one_would_type():
    sweep = {
        "rho": {"from": 0, "to": 1, "points": 11},
        "n": {"from": 10, "to": 1000, "points": 5, "log": True},
    }
    axes = load_study({"sweep": sweep}, print).sweep
    assert axes == {"rho": [k / 10 for k in range(11)], "n": [10, 32, 100, 316, 1000]}


@pytest.mark.figures
@pytest.mark.long
def test_two_numeric_axes_make_a_heat_map_and_labels_are_rounded(tmp_path):
    def texts(folder, **sweep):
        study = {"seed": 1, "replicates": 2, "horizon": 1, "model": {"n": 6}, "sweep": sweep}
        return run_study(study, tmp_path / folder).draw("svg")[0].read_text("utf-8")

    rho = [0.1, 0.2, 0.3]
    assert "simulated adoption" in texts("map", rho=rho, theta=[0.1, 0.2, 0.3])
    assert r"$\theta$ = 0.1727 " in texts("lines", rho=rho, theta=[0.1, 0.17272727272727273])
