"""Builds the manual as a site that needs no network: python docs/site/build.py [FOLDER].

The pages are the README and docs/*.md, in the order of the README's table. The gallery is made
from examples/, and the reference from the docstrings. Any warning fails the build.
"""

import ast
import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path
from pkgutil import resolve_name

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
MODULES = "qbtoolbox", "qbtoolbox.models", "qbtoolbox.baselines", "qbtoolbox.plots"
# Users never name these classes, but hold their objects.
RETURNED = (
    "qbtoolbox.systems.lifted.LiftedSystem",
    "qbtoolbox.systems.nonlinear.NonlinearSystem",
    "qbtoolbox.proof.report.Report",
    "qbtoolbox.proof.report.Condition",
    "qbtoolbox.dynamics.simulation.Trajectory",
    "qbtoolbox.dynamics.escape.Escape",
    "qbtoolbox.results.sweep.SweepPoint",
)
# Members by which the toolbox's own parts talk to a model or a result.
INTERNAL = (
    *("change", "jacobian", "lift", "lift_jacobian", "restricting", "off_surface", "on_surface"),
    *("describe", "to_data", "from_data", "local", "bilinear", "curved", "point", "formulas"),
    *("claim", "set", "controller", "plain", "about", "written"),
)


def exported(module):
    """The full names of a module's public functions and classes."""
    names = (f"{module}.{name}" for name in resolve_name(module).__all__)
    return sorted((name for name in names if callable(resolve_name(name))), key=str.lower)


def toctree(pages, caption=None):
    options = ":hidden:" + (f"\n:caption: {caption}" if caption else "")
    return f"\n```{{toctree}}\n{options}\n\n" + "\n".join(pages) + "\n```\n"


def rst(text):
    return f"\n```{{eval-rst}}\n{text}\n```\n"


def manual():
    """The pages as they are, with links to an example going to the gallery."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {f"docs/{path.name}": path for path in sorted((ROOT / "docs").glob("*.md"))}
    listed = re.findall(r"^\| \[.*?\]\((docs/[\w-]+\.md)\)", readme, re.MULTILINE)
    menus = toctree(dict.fromkeys([*listed, *pages]), "Manual")
    menus += toctree(["examples/index", *(f"reference/{name}" for name in MODULES)], "Look up")
    texts = {name: path.read_text(encoding="utf-8") for name, path in pages.items()}
    for name, text in (texts | {"index.md": readme + menus}).items():
        yield name, re.sub(r"(\]\((?:\.\./)?examples/\w+)\.py\)", r"\1.md)", text)


def gallery():
    """A page for each example, with the picture that docs/pictures/draw.py keeps of it."""
    index, paths = "# Gallery\n", sorted((ROOT / "examples").glob("*.py"))
    for path in paths:
        code = path.read_text(encoding="utf-8")
        summary = ast.get_docstring(ast.parse(code)).split("\n\n")[0]
        title, picture = path.stem.replace("_", " ").capitalize(), ""
        if (ROOT / "docs" / "pictures" / f"{path.stem}.png").exists():
            picture = f"![{title}](../docs/pictures/{path.stem}.png)"
        index += f"\n## {title}\n\n{summary} [Read the script.]({path.stem}.md)\n\n{picture}\n"
        page = f"# {title}\n\n{picture}\n\n`python examples/{path.name}`\n\n```python\n{code}```\n"
        yield f"examples/{path.stem}.md", page
    yield "examples/index.md", index + toctree(path.stem for path in paths)


def reference():
    """A page for each public module, and one for each function and class."""
    for module in MODULES:
        names, pages = exported(module), []
        groups = {
            "Functions": [name for name in names if not inspect.isclass(resolve_name(name))],
            "Classes": [name for name in names if inspect.isclass(resolve_name(name))],
            "What functions return": RETURNED if module == MODULES[0] else (),
        }
        page = f"# {module}\n\n{inspect.getdoc(resolve_name(module))}\n"
        for title, group in groups.items():
            rows = "".join(f"\n   ~{name}" for name in group)
            page += (
                f"\n## {title}\n" + rst(f".. autosummary::\n   :nosignatures:\n{rows}")
                if rows
                else ""
            )
            for name in group:
                # Sweep and sweep would be one file on Windows and macOS.
                kind = "class" if inspect.isclass(resolve_name(name)) else "function"
                members = f"\n   :exclude-members: {', '.join(INTERNAL)}" * (kind == "class")
                text = f"# {name.rpartition('.')[2]}\n" + rst(f".. auto{kind}:: {name}{members}")
                yield f"reference/{kind}/{name}.md", text
                pages.append(f"{kind}/{name}")
        yield f"reference/{module}.md", page + toctree(pages)


def main(folder=ROOT / "build" / "site"):
    from sphinx.cmd.build import build_main

    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        shutil.copytree(ROOT / "docs" / "pictures", source / "docs" / "pictures")
        shutil.copy(ROOT / "CITATION.cff", source)
        for name, text in (*manual(), *gallery(), *reference()):
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(text, encoding="utf-8")
        strictly = "-W", "--keep-going", "-q", "-c", str(HERE), "-d", scratch
        failed = build_main([*strictly, str(source), str(folder)])
    print("The build failed." if failed else f"Open {Path(folder, 'index.html')}")
    return failed


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    sys.exit(main(*sys.argv[1:]))
