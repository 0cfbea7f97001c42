"""A large table is synced to the disk by another thread while it is written."""

import errno
import os
import subprocess
import sys
import threading

import pytest

import crossfill as cf

SHAPE = (600, 400)  # Several buffers of text.


def test_a_failure_of_that_thread_keeps_the_earlier_file(tmp_path, rng, monkeypatch):
    def fail_in_the_background(_):
        if threading.current_thread() is not threading.main_thread():
            raise OSError(errno.EIO, "the disk failed")

    path = tmp_path / "a.csv"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail_in_the_background)
    with pytest.raises(OSError, match="the disk failed"), cf.threads(2):
        cf.write(rng.standard_normal(SHAPE), path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_tables_are_written_and_read_after_the_main_thread_has_ended(tmp_path):
    program = f"""
import threading, numpy as np, pandas, crossfill as cf

def late():
    threading.main_thread().join()
    cf.write(np.full({SHAPE}, np.pi), "a.csv")
    print(np.all(cf.read("a.csv") == np.pi))

threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"True", done.stderr
