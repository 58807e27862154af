import re
import subprocess
import sys
from pathlib import Path

import abm
import experiments
import meanfield
from tests.support.processes import cli

ROOT = Path(__file__).parents[1]


def test_one_version_everywhere():
    cited = re.search(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert meanfield.__version__ == abm.__version__ == experiments.__version__ == cited
    assert cli("--version").stdout.split() == ["graphon-abm", cited]


def test_a_users_own_folders_of_our_names_stay_importable(tmp_path):
    for name in ("experiments", "abm", "meanfield"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text(f"print({name!r})")
    script = (
        "import experiments.mine, abm.mine, meanfield.mine; print(meanfield.design().objective)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["experiments", "abm", "meanfield", "J1"]
