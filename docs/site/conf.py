"""Sphinx's settings. build.py lays out the pages."""

import re

from docutils import nodes
from latex2mathml.converter import convert

from qbtoolbox import __version__

project, version = "qbtoolbox", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes = False  # x' is a derivative or a transpose, and --out an option

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_default_options["inherited-members"] = "BaseException, tuple"
autodoc_typehints = "none"  # the docstrings give types with their shapes
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {version}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["math.css"]
html_copy_source = False
html_show_copyright = False


def mathml(display):
    """Mathematics is typeset now, as MathML, which browsers show with no script or web font."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        if unknown := re.search(r">(\\[A-Za-z]+)<", formula):
            raise ValueError(f"{unknown[1]} cannot be typeset, in {node.astext()}")
        writer.body.append(
            f'<div class="formula">{formula}</div>' if display == "block" else formula
        )
        raise nodes.SkipNode

    return visit, None


def keep_bars(app, what, name, item, options, lines):
    """In a docstring's text, |u| is a norm and * a product, and neither is markup."""
    example = False
    for place, line in enumerate(lines):
        example = line.lstrip().startswith(">>>") or (example and bool(line.strip()))
        if not example:
            lines[place] = re.sub(r"(``.*?``|`.*?`)|[|*]", lambda m: m[1] or rf"\{m[0]}", line)


def setup(app):
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
    app.connect("autodoc-process-docstring", keep_bars, priority=400)  # before napoleon
