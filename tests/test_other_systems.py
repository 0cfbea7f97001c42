"""What macOS and Windows lack or forbid, imitated here."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import crossfill as cf

WITHOUT_LINUX = """
import os, signal, sys
from pathlib import Path
import numpy, pandas, psutil, pyarrow.csv, scipy.linalg, concurrent.futures.thread

sys.modules["resource"] = None
for name in ("sched_getaffinity", "fork", "register_at_fork", "chown", "sysconf"):
    vars(os).pop(name, None)
vars(signal).pop("SIGHUP", None)

import crossfill as cf
from crossfill._cli.main import main
from crossfill._core import machine

machine._CGROUP_MEMBERSHIP = Path("absent")
assert machine.usable_cpus() == os.cpu_count()
assert machine.usable_memory() == psutil.virtual_memory().total
for _ in range(2):  # The second time replaces a file.
    assert main(["complete", "source.csv", "target.csv", "-o", "filled.csv"]) == 0
"""


def test_the_command_without_proc_affinity_resource_or_fork(tmp_path):
    source, target = (x.iloc[:300] for x in cf.datasets.cptac())
    cf.write(source, tmp_path / "source.csv")
    cf.write(target[:100], tmp_path / "target.csv")
    subprocess.run([sys.executable, "-c", WITHOUT_LINUX], cwd=tmp_path, check=True, timeout=120)
    assert np.allclose(cf.read(tmp_path / "filled.csv"), cf.complete(source, target[:100]))


def test_a_file_that_is_open_elsewhere_costs_neither_it_nor_the_result(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError("The file is being used by another process")

    cf.write(np.eye(2), path := tmp_path / "t.npy")
    monkeypatch.setattr(Path, "replace", refuse)
    for k in (1, 2):
        with pytest.raises(PermissionError, match=f"has it open.*new-{k}-t.npy"):
            cf.write(np.eye(2) + k, path)
    found = [np.load(file)[0, 1] for file in sorted(tmp_path.iterdir())]
    assert found == [1, 2, 0]
