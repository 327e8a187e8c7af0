import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.plain
def test_a_program_written_against_release_1_still_runs(tmp_path):
    command = (sys.executable, ROOT / "tests" / "release_1.py")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
