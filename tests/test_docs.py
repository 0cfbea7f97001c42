"""Every Python and crossfill example in the docs runs, each page from top to bottom."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

from crossfill._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    for name in ("distributed", "openpyxl", "sklearn"):
        pytest.importorskip(name)
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    if "import scanpy" in text:
        pytest.importorskip("scanpy")
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for words in (shlex.split(line, comments=True) for line in code.splitlines()):
            if words[0] == "crossfill":
                with contextlib.suppress(SystemExit):  # How --help ends.
                    assert main(words[1:]) == 0
