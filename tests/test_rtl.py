"""The commands of docs/devices.md measure the example RTL decoder down to a frame error rate below 1e-10."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import unavailable
from runs import ROOT

import errorfloor as ef


@pytest.mark.slow
def test_the_example_under_verilator_is_bit_exact_and_is_measured_below_1e_10(tmp_path):
    if not shutil.which("verilator"):
        unavailable("Verilator is not on the PATH")
    [commands] = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "devices.md").read_text(), re.DOTALL)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", commands], cwd=tmp_path, env={**os.environ, "PATH": path}, check=True)

    table = ef.read_table(tmp_path / "vectors" / "answers-results" / "estimate.parquet")
    assert table.attrs["device"]["findings"] == ["The device is bit-exact with the model on all 15,000 frames."]
    assert (table["verdict"] == "ok").all()
    assert table["fer_high"].iloc[-1] < 1e-10
    expected = ef.read_vectors(tmp_path / "vectors").expected
    spread = (table["fer_stderr"] ** 2 + expected["fer_stderr"] ** 2) ** 0.5
    assert ((table["fer"] - expected["fer"]).abs() < 3.5 * spread).all()
