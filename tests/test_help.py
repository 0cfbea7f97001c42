"""`help()` is enough to use each public name, and `--help` each flag."""

import argparse
import doctest
import inspect
import re

import pytest

import crossfill as cf
from crossfill._cli.main import main


def public(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from public(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item):
        yield name, item
        for member in vars(item):
            if not member.startswith("_") and callable(getattr(item, member)):
                yield f"{name}.{member}", getattr(item, member)
    elif callable(item):
        yield name, item


NAMES = dict(public("cf", cf))


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_names_every_parameter_and_its_example_runs(name):
    item, text = NAMES[name], inspect.getdoc(NAMES[name])
    if not inspect.isclass(item):
        options = inspect.signature(cf.fit).parameters if item is cf.complete else {}
        for parameter in {*inspect.signature(item).parameters, *options} - {"self", "options"}:
            assert re.search(rf"^{parameter} : ", text, re.M)
        assert "\nReturns\n" in text
    if "tissue(" in text:
        pytest.importorskip("anndata")
    if ".plot." in name:
        pytest.importorskip("matplotlib").use("agg")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0


def test_every_flag_has_help(monkeypatch):
    parsers = []
    monkeypatch.setattr(argparse.ArgumentParser, "print_help", lambda self: parsers.append(self))
    for command in ("plan", "complete", "apply", "compare", "evaluate", "demo", "info"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    assert not [x.dest for parser in parsers for x in parser._actions if not x.help]
