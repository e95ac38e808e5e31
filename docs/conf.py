"""Sphinx's settings. The pages are plain Markdown, so all that only a site needs is added here.

The README's table gives the navigation, and that of `reference/api.md` the reference pages.
"""

import contextlib
import html
import inspect
import io
import os
import re
import shutil
from pathlib import Path
from typing import Any

import ziamath
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import risjax as rj
from risjax.cli.main import COMMANDS, parse

ROOT = Path(__file__).parents[1]
GENERATED = ROOT / "docs/reference/generated"

project, author, release = "risjax", "The risjax authors", rj.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**", "examples/*.ipynb"]
default_role = "literal"
smartquotes_action = "D"  # dashes only: quotes in a docstring are those of Python
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
autodoc_typehints = "none"  # the docstrings give shapes and units
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_use_ivar, napoleon_attr_annotations = True, False
toc_object_entries_show_parents = "hide"

html_theme, html_title, html_math_renderer = "furo", f"risjax {release}", "svg"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]


def rows(page: str, heading: str) -> list[list[str]]:
    """The cells of the table whose first heading is this one."""
    table = (ROOT / page).read_text("utf-8").split(f"\n| {heading} |")[1].split("\n\n")[0]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines()[2:]]


def topics() -> dict[str, tuple[str, list[str]]]:
    """The title and the public names of each reference page, by its file's name."""
    return {
        title.lower().replace(" ", "-"): (title, re.findall(r"`(\w+)`", " ".join(cells)))
        for title, *cells in rows("docs/reference/api.md", "Topic")
    }


def entry(name: str) -> str:
    """A class lists its own documented methods. Its fields stand in its docstring."""
    if not inspect.isclass(kind := getattr(rj, name)):
        return f".. autofunction:: {name}\n"
    methods = [
        method
        for method, value in vars(kind).items()
        if (method == "__call__" or method[0] != "_")
        and getattr(getattr(value, "fget", value), "__module__", "") == kind.__module__
    ]
    members = f"   :members: {', '.join(methods)}\n   :special-members: __call__\n"
    shown = name + "(...)" * (name == "Scene")  # pydantic's signature would fill a page
    return f".. autoclass:: {shown}\n" + members * bool(methods)


def flags(command: str) -> str:
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
        parse([*command.split(), "--help"])
    return f"## risjax {command}\n\n```text\n{text.getvalue()}```\n"


def write_reference(_: Sphinx) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for page, (title, names) in topics().items():
        summary = "".join(f"   {name}\n" for name in names)
        head = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: risjax\n"
        parts = [head, f".. autosummary::\n   :signatures: none\n\n{summary}", *map(entry, names)]
        (GENERATED / f"{page}.rst").write_text("\n".join(parts), "utf-8")
    os.environ["COLUMNS"] = "88"
    (GENERATED / "flags.md").write_text("\n".join(["# Flags\n", *map(flags, COMMANDS)]), "utf-8")


def add_navigation(_: Sphinx, page: str, source: list[str]) -> None:
    def toctree(option: str, pages: list[str]) -> str:
        return "\n".join([f"\n```{{toctree}}\n{option}\n", *pages, "```\n"])

    if page == root_doc:
        for kind, links in rows("README.md", "Kind"):
            source[0] += toctree(f":hidden:\n:caption: {kind}", re.findall(r"\]\((.*?)\)", links))
    elif page == "docs/reference/api":
        source[0] += toctree(":hidden:", [f"generated/{page}" for page in topics()])
    elif page == "docs/reference/commands":
        source[0] += toctree(":hidden:", ["generated/flags"])


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """A public name in code type leads to its entry. Plain words may be commands or JSON keys."""
    is_table = app.env.docname == "docs/reference/api"
    for node in list(tree.findall(nodes.literal)):
        name = node.astext()
        is_plain_word = name.isalpha() and name.islower() and not is_table
        is_linked = isinstance(node.parent, addnodes.pending_xref | nodes.reference)
        if name.partition(".")[0] in rj.__all__ and not is_plain_word and not is_linked:
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"risjax.{name}"}
            node.replace_self(addnodes.pending_xref("", node.deepcopy(), **target))


def typeset(writer: Any, node: nodes.Element) -> None:
    """As SVG, so that a reader needs neither a network nor a font for mathematics."""
    inline, source = isinstance(node, nodes.math), " ".join(node.astext().split())
    formula = ziamath.Latex(source, size=17, color="currentColor", inline=inline)
    if formula.getsize()[1] > 100:  # as some pairs of \left and \right come out
        logging.getLogger(__name__).warning("this formula is too tall", location=node)
    attributes = f'role="img" aria-label="{html.escape(source)}"'
    if inline:
        attributes += f' style="vertical-align: {formula.getyofst():.1f}px"'
    svg = formula.svg().replace("<svg ", f"<svg {attributes} ", 1)
    writer.body.append(svg if inline else f'<div class="math">{svg}</div>')
    raise nodes.SkipNode


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    ziamath.config.svg2 = False  # or all formulas of a page would share their glyphs' ids
    app.add_html_math_renderer("svg", (typeset, None), (typeset, None))
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_names)
    app.connect("build-finished", add_front_page)
