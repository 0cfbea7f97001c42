"""Released names, arguments and flags must keep working. Lines may be added to interface.txt; one
that changes or goes is a break. `python tests/test_interface.py` prints the current list."""

import contextlib
import inspect
import io
import re
from importlib.util import find_spec
from pathlib import Path

import crossfill as cf
from crossfill._cli.main import main


def parameters(name, function):
    yield name
    for k, parameter in enumerate(inspect.signature(function).parameters.values()):
        if not parameter.name.startswith("_") and parameter.name != "self":
            place = k if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else "keyword"
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({place}: {parameter.name}{default})"


def described(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from described(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item) and not issubclass(item, Exception):
        yield from parameters(name, item) if item in (cf.Block, cf.Entries) else [name]
        for member in sorted({*dir(item), *getattr(item, "__annotations__", ())}):
            if not member.startswith("_"):
                yield from described(f"{name}.{member}", getattr(item, member, None))
    else:
        yield from parameters(name, item) if inspect.isroutine(item) and callable(item) else [name]


def imputer():
    """What it inherits is scikit-learn's to change."""
    from crossfill.sklearn import PanelImputer

    yield from parameters("cf.sklearn.PanelImputer", PanelImputer)
    for name in ("fit", "transform"):
        yield from parameters(f"cf.sklearn.PanelImputer.{name}", getattr(PanelImputer, name))


def interface():
    yield from described("cf", cf)
    yield from imputer() if find_spec("sklearn") else ()
    for command in ("plan", "complete", "apply", "compare", "evaluate", "demo", "info"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        usage = text.getvalue().split("\n\n")[0]
        yield from (
            f"crossfill {command} {flag}"
            for flag in re.findall(r"(?<![\w-])--?[a-z][a-z-]*", usage)
        )


def test_the_interface_is_the_released_one(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    lines = Path(__file__).with_name("interface.txt").read_text().splitlines()
    absent = () if find_spec("sklearn") else ("cf.sklearn.",)
    assert set(interface()) == {line for line in lines if not line.startswith(absent)}


if __name__ == "__main__":
    print(*interface(), sep="\n")
