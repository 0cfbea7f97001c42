import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import crossfill as cf
from crossfill._core import machine


def python(*args, **environment):
    return subprocess.run(
        [sys.executable, *args],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.parametrize("isa", ["baseline", "avx2", "avx512"])
def test_kernels_on_each_instruction_set(isa):
    if isa not in cf.build_info()["available_isas"]:
        pytest.skip(f"this CPU or build has no {isa}")
    program = "import crossfill; print('{isa} {vectors}'.format(**crossfill.build_info()))"
    shown = python("-c", program, CROSSFILL_ISA=isa).stdout.strip()
    assert shown in ("baseline SSE2", "baseline NEON", "avx2 AVX2", "avx512 AVX-512")
    assert shown.startswith(isa)
    if isa != cf.build_info()["isa"]:
        run = python(
            "-m", "pytest", "-qx", str(Path(__file__).parent / "kernels"), CROSSFILL_ISA=isa
        )
        assert run.returncode == 0, run.stdout


def test_an_unknown_instruction_set_is_refused():
    assert "offer only" in python("-c", "import crossfill", CROSSFILL_ISA="neon").stderr


def test_importing_loads_no_optional_package_and_one_native_module():
    loaded = python("-c", "import sys, crossfill; print(*sys.modules)").stdout.split()
    assert not {"pandas", "matplotlib", "dask", "anndata", "zarr", "pyarrow"} & set(loaded)
    assert (
        len([name for name in loaded if name.startswith("crossfill._native._")]) == 2
    )  # With _cpu.


def test_readers_plots_and_solvers_load_on_first_use():
    ours, scipys = (
        set(python("-c", f"import sys, {name}; print(*sys.modules)").stdout.split())
        for name in ("crossfill", "scipy.linalg, scipy.sparse")
    )
    late = ["crossfill._io", "crossfill.plot", "crossfill.reference", "scipy.optimize"]
    assert not {*late, "scipy.special", "scipy.sparse.linalg"} & (ours - scipys)
    assert set(cf.__all__) <= set(dir(cf))
    with pytest.raises(AttributeError, match="reed"):
        cf.reed  # noqa: B018


def test_the_reference_borrows_only_settings_errors_and_checks():
    for file in Path(cf.reference.__file__).parent.glob("*.py"):
        for module in re.findall(r"^ *(?:from|import) (crossfill\S*)", file.read_text(), re.M):
            assert re.fullmatch(
                r"crossfill\.(reference.*|[\w.]+\.settings|_core\.(errors|checks))", module
            )


def test_the_thread_count(monkeypatch):
    monkeypatch.delenv("CROSSFILL_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cf.build_info()["threads"] == 1
    monkeypatch.setenv("CROSSFILL_NUM_THREADS", "3")
    with cf.threads(5):
        assert cf.build_info()["threads"] == 5
    assert cf.build_info()["threads"] == 3
    monkeypatch.setenv("CROSSFILL_NUM_THREADS", "many")
    with pytest.raises(cf.InputError, match="CROSSFILL_NUM_THREADS"):
        cf.build_info()


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}),
        *(
            (line, {"cpu,cpuacct/cpu.cfs_quota_us": "300", "cpu,cpuacct/cpu.cfs_period_us": "100"})
            for line in ("3:cpu,cpuacct:/", "3:cpuacct,cpu:/")
        ),
    ],
)
def test_cgroup_quotas(line, files, tmp_path, monkeypatch):
    for name, text in {"membership": line, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert machine._cpu_quota.__wrapped__() == 3


def test_blas_gets_its_threads_back():
    cf.decompose([[1.0]])
    before = threadpool_info()
    with pytest.raises(cf.InputError):
        cf.decompose([[0.0]])
    assert threadpool_info() == before
