"""The command writes, syncs and draws at once, with the results of doing each in turn."""

import errno
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import crossfill as cf
from crossfill._api.spatial import dots_image
from crossfill._cli import report, results
from crossfill._cli.main import main
from crossfill._core.errors import warn

pytest.importorskip("matplotlib")
pytest.importorskip("anndata")
COMMAND = ["complete", "a.h5ad", "b.h5ad", "--new", "rows", "-o", "c.h5ad", "--report", "r.html"]
PATIENCE = 60  # Seconds after which a thread that waits for another gives up.


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("crossfill._io.formats.slabs.SLAB", 3_000)
    atlas, tissue = cf.simulate.tissue(300, 200, 60)
    cf.write(atlas, "a.h5ad")
    cf.write(tissue[:, :30].copy(), "b.h5ad")


def files():
    return sorted(x.name for x in Path().iterdir())


def test_one_thread_starts_no_other_and_gives_the_same(tmp_path, monkeypatch):
    def outputs(count):
        assert main([*COMMAND, "--threads", count]) == 0
        page = (tmp_path / "r.html").read_text("utf-8")
        return cf.read("c.h5ad").X.tobytes(), re.sub(r"--threads \d", "", page)

    expected = outputs("2")
    monkeypatch.setattr(threading.Thread, "start", None)
    assert outputs("1") == expected


def test_the_report_is_drawn_while_writing_and_shows_the_warnings_of_both(
    tmp_path, monkeypatch, capsys
):
    both, write = threading.Barrier(2, timeout=PATIENCE), results.write_slabs

    def page(*_):
        warn("from drawing")
        both.wait()
        return report.Page("", [])

    monkeypatch.setattr(report, "model_page", page)
    monkeypatch.setattr(
        results, "write_slabs", lambda *x: (both.wait(), warn("from writing"), write(*x))
    )
    assert main([*COMMAND, "--threads", "2"]) == 0
    for text in (capsys.readouterr().err, (tmp_path / "r.html").read_text("utf-8")):
        assert re.findall("from (?:writing|drawing)", text) == ["from writing", "from drawing"]


def test_an_interruption_leaves_no_file_and_no_thread(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    monkeypatch.setattr(results, "write_slabs", interrupt)
    assert main([*COMMAND, "--threads", "2"]) == 130
    assert capsys.readouterr().err.endswith("error: interrupted.\n")
    assert (files(), set(threading.enumerate())) == (["a.h5ad", "b.h5ad"], before)


def test_a_failure_to_draw_leaves_no_file(monkeypatch):
    monkeypatch.setattr(report, "_figure", None)
    assert main([*COMMAND, "--threads", "2"]) == 1
    assert files() == ["a.h5ad", "b.h5ad"]


def test_no_output_is_put_in_place_until_all_are_synced(monkeypatch, capsys):
    def sync(descriptor):
        if calls:  # The first file was synced, and the second fails.
            raise OSError(errno.ENOSPC, "No space left")
        calls.append(descriptor)

    calls = []
    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(report, "model_page", lambda *_: report.Page("", []))
    assert main([*COMMAND, "--threads", "1"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert files() == ["a.h5ad", "b.h5ad"]


@pytest.mark.parametrize("name", ["c.h5ad", "c.npy"])
def test_a_sync_that_fails_while_a_matrix_grows_is_reported(name, monkeypatch, capsys):
    has_failed, render = threading.Event(), results.render

    def fail_once(_):
        if not has_failed.is_set():
            has_failed.set()
            raise OSError(errno.EIO, "the disk failed")

    monkeypatch.setattr(os, "fsync", fail_once)
    monkeypatch.setattr(results, "render", lambda *x: has_failed.wait(PATIENCE) and render(*x))
    assert main([*COMMAND[:6], name, "--threads", "2"]) == 1
    assert "the disk failed" in capsys.readouterr().err
    assert files() == ["a.h5ad", "b.h5ad"]


def test_an_image_of_dots_shows_the_highest_that_covers_each_pixel(rng):
    from matplotlib.figure import Figure

    places, values = rng.random((60, 2)) * [300, 100] - 50, rng.random(60)
    ax = Figure((2, 2), 72).subplots()
    image, (left, right, bottom, top) = dots_image(places, values, 100, ax)
    pixel = (right - left) / image.shape[1]
    assert np.isclose((top - bottom) / image.shape[0], pixel)
    y, x = (np.indices(image.shape) + 0.5) * pixel
    gaps = np.hypot(left + x[..., None] - places[:, 0], bottom + y[..., None] - places[:, 1])
    # The radius is 5 pixels, and a dot's centre moves to that of its pixel.
    least, most = (np.where(gaps <= r * pixel, values, -1).max(axis=2) for r in (4.25, 5.75))
    shown = np.nan_to_num(image, nan=-1)
    assert ((least <= shown) & (shown <= most)).all()


def test_samples_are_rated_once_and_the_table_is_the_callers_own(monkeypatch):
    model = cf.fit(cf.read("a.h5ad"), cf.read("b.h5ad"), new="rows")
    table = model.reliability("rows")
    expected, table.iloc[:, 0] = table.copy(), -1.0
    monkeypatch.setattr(type(model._fit), "sample_errors", None)
    assert model.reliability("rows").equals(expected)
    assert model.summary().least_reliable["rows"][0] == expected.expected_error.idxmax()


def test_other_commands_do_not_import_the_rehearsal():
    program = (
        "import sys; from crossfill._cli.main import program; sys.argv[1:] = ['info']; "
        "sys.exit(program() or 'crossfill._evaluation' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


@pytest.mark.parametrize("source", ["a.h5ad", "a.zarr"])
def test_dask_is_hidden_unless_a_store_is_read(source):
    pytest.importorskip("dask")
    pytest.importorskip("zarr")
    cf.write(cf.read("a.h5ad"), "a.zarr")
    program = "import sys; from crossfill._cli.main import program as p; "
    program += "print(p(), bool(sys.modules['dask']))"
    words = ["complete", source, *COMMAND[2:6], "c.zarr", "--backed", "-q"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert done.stdout.split() == ["0", str(source == "a.zarr")], done.stderr


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_the_fixed_margins_cut_off_no_label(scale):
    mrna, protein = cf.datasets.cptac()
    paired = cf.fit(scale * mrna, scale * protein.iloc[:150, :48])
    for model in (paired, cf.fit(cf.read("a.h5ad"), cf.read("b.h5ad"), new="rows")):
        page = report.model_page(model, model.summary, 0.9)
        for draw, caption in page.lead + page.maps + page.pictures:
            drawn = []
            report._figure(lambda ax, draw=draw, to=drawn: to.append(draw(ax=ax)), "", page.margins)
            box, size = drawn[0].figure.get_tightbbox(), drawn[0].figure.get_size_inches()
            assert (box.min >= 0).all(), caption
            assert (box.max <= size).all(), caption
