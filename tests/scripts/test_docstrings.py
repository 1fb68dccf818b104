"""All that is public has a NumPy-style docstring, and every docstring's example runs."""

import doctest
import inspect
import re
import runpy
from importlib import import_module
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import pytest

from tests.helpers import ROOT

SITE = runpy.run_path(str(ROOT / "docs" / "site" / "build.py"))
NAMES = [name for module in SITE["MODULES"] for name in SITE["exported"](module)]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("qbtoolbox/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def sections(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def gaps(item, built_by_users=True):
    """What a function's or a class's docstring lacks."""
    found, is_class = sections(item), inspect.isclass(item)
    if ">>> " not in found.get("Examples", ""):
        yield "an example"
    if not built_by_users or (is_class and issubclass(item, Exception)):
        return
    entries = found.get("Parameters", "") + found.get("Attributes", "") * is_class
    heads = re.findall(r"^\**(\w[\w, *]*?)(?: :|$)", entries, re.MULTILINE)
    signature = inspect.signature(item)
    arguments = set(signature.parameters) - {"self", "cls"}
    yield from sorted(arguments - set(re.findall(r"\w+", " ".join(heads))))
    if not is_class and signature.return_annotation != "None" and "Returns" not in found:
        yield "its result"


@pytest.mark.parametrize("name", [*NAMES, *SITE["RETURNED"]])
def test_a_public_name_is_documented(name):
    item = resolve_name(name)
    lacking = {name: [*gaps(item, name in NAMES)]}
    for member, method in inspect.getmembers(item, inspect.isroutine):
        own = getattr(method, "__module__", None) or ""
        if member[0] != "_" and own.startswith("qbtoolbox") and member not in SITE["INTERNAL"]:
            lacking[member] = [*gaps(method)] if hasattr(method, "__name__") else []
    assert not {where: what for where, what in lacking.items() if what}


def test_a_gap_is_noticed():
    def documented(x, y) -> float:
        """Parameters
        ----------
        x : float
            It is not y
        """

    assert [*gaps(documented)] == ["an example", "y", "its result"]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
@pytest.mark.usefixtures("brief")
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(module), optionflags=flags)
    plt.close("all")
    assert attempted and not failed
