import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._cli.main import main


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, truth = (
        x.iloc[:200, :30].rename(columns={"S001": "<script>$"}) for x in cf.datasets.cptac()
    )
    cf.write(source, "source.tsv")
    cf.write(truth, "truth.csv")
    cf.write(truth.iloc[:80, :20], "target.csv")
    return source, truth


@pytest.fixture
def run(capsys):
    def call(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return call


def test_from_plan_to_completed_matrix(lab, run, tmp_path):
    pytest.importorskip("matplotlib")
    source, truth = lab
    (tmp_path / "panel.txt").write_text("\n".join(source.index[:2]))
    run(
        "plan source.tsv --rows 80 --cols 20 -o plan.csv --template sheet.xlsx --include-rows "
        "@panel.txt --report plan.html"
    )
    plan, sheet = cf.plan(source, 80, 20, include_rows=[0, 1]), cf.read("sheet.xlsx")
    assert list(pd.read_csv("plan.csv").position) == [*plan.rows, *plan.cols]
    assert sheet.isna().all(axis=None)
    cf.write(measured := truth.loc[sheet.index, sheet.columns], "sheet.xlsx")
    printed = run(
        "complete source.tsv sheet.xlsx -o out.csv.gz --intervals --save-model m --report r.html"
    )
    assert "Held-out" in printed.out
    model = cf.fit(source, measured)
    assert_allclose(cf.read("out.csv.gz"), model.complete(), atol=1e-6)
    assert_allclose(cf.read("out.high.csv.gz"), model.predict_interval()[1], atol=1e-6)
    assert_allclose(cf.load("m").predict(), model.predict(), atol=1e-6)
    for name, pictures in (("plan.html", 5), ("r.html", 5)):
        page = (tmp_path / name).read_text("utf-8")
        assert page.count('src="data:image/png') == page.count("src=") == pictures
        assert "<script" not in page


def test_json_and_quiet(lab, run):
    found = json.loads(
        run("--threads 1 complete source.tsv target.csv -o a.npy --json --rank 3").out
    )
    assert (found["rank"], found["outputs"], found["measurements"]) == (3, ["a.npy"], 1600)
    assert "no labels" in found["warnings"][0]
    assert run("complete source.tsv target.csv -o a.csv --quiet") == ("", "")
    assert json.loads(run("info --json --threads 3").out)["threads"] == 3


def test_evaluate(lab, run):
    printed = run(
        "evaluate source.tsv truth.csv --budgets 0.5 40,all --methods means lll22 --trials 2 -o "
        "t.csv"
    )
    expected = cf.evaluate(*lab, budgets=[0.5, (40, None)], methods=["means", "lll22"], trials=2)
    assert_allclose(pd.read_csv("t.csv").mean_squared_error, expected.mean_squared_error)
    assert "lll22" in printed.out


def test_demo(run):
    found = json.loads(run("demo --json").out)
    assert min(found["mean_squared_error"], key=found["mean_squared_error"].get) == "crossfill"
    assert found["isa"] in run("demo").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("complete source.tsv absent.csv -o keep.csv", "absent.csv: No such file"),
        ("complete source.tsv target.csv -o ./target.csv", "overwrite the input"),
        ("complete source.tsv target.csv -o keep.csv --save-model keep.csv", "two outputs"),
        ("complete source.tsv target.csv -o keep.doc", "must end in"),
        ("complete source.tsv target.csv -o keep.csv --report no/r.html", "does not exist"),
        ("complete source.tsv target.csv -o keep.csv --rank 99", "between 1 and 30"),
        ("complete source.tsv target.csv -o keep.csv --target-sep ;", "target.csv"),
        ("plan source.tsv --rows 999 -o keep.csv", "--rows must be"),
        ("plan source.tsv --rows 9 -o keep.csv --template target.csv", "may hold measurements"),
        ("plan source.tsv -o keep.csv", "--rows"),
    ],
)
def test_errors_are_short_and_change_nothing(line, message, lab, run, tmp_path):
    (tmp_path / "keep.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = run(line, 2)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interruption_while_writing_leaves_the_earlier_file(tmp_path):
    pair = cf.simulate.transfer(4000, 1000, 2)
    np.save(tmp_path / "s.npy", pair.source)
    cf.write(pair.target_block(range(20), range(20)), tmp_path / "t.csv")
    (tmp_path / "out.csv").write_text("earlier")
    command = [sys.executable, "-m", "crossfill", "complete", "s.npy", "t.csv", "-o", "out.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(tmp_path.glob(".crossfill-*/out.csv")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[1] == "crossfill: error: interrupted.\n"
    assert (process.returncode, (tmp_path / "out.csv").read_text()) == (130, "earlier")
    assert len(list(tmp_path.iterdir())) == 3
