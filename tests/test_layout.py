"""Imports point down the layers, and form no cycle. Late imports count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.helpers import ROOT

LAYERS = ["_util", "linalg", "systems", "models", "proof", "results", "dynamics", "solvers"]
LAYERS += ["lmi", "baselines", "search", "api", "io", "plots", "cli"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "qbtoolbox").glob("*/**/*.py")
}


def imports(module):
    package = module.rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                named = (f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", base)
                yield next((name for name in named if name in MODULES), f"{base}.__init__")


GRAPH = {module: set(imports(module)) & set(MODULES) for module in MODULES}


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_no_import_points_up():
    assert sum(map(len, GRAPH.values())) > len(GRAPH)
    assert [(a, b) for a, used in GRAPH.items() for b in used if layer(b) > layer(a)] == []


def test_there_is_no_cycle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_the_check_uses_none_of_the_solvers_operators():
    used = set().union(*(GRAPH[name] for name in GRAPH if name.startswith("qbtoolbox.proof")))
    assert not used & {f"qbtoolbox.linalg.{name}" for name in ("pi", "lyapunov", "lyapunov_root")}
