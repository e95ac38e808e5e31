"""The manual's examples run, its commands parse, and its links lead somewhere."""

import doctest
import re
import shlex
import shutil
import sys

import jax
import nbclient
import nbformat
import numpy as np
import pytest
from plain_geometry import ROOT

import risjax as rj
from risjax.cli.main import parse

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem != "README"))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["rj"] is rj


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in rj.__all__ if ">>>" in (getattr(rj, n).__doc__ or "")])
def test_docstring_examples_give_what_they_show(name):
    names = {"rj": rj, "jax": jax, "np": np}
    example = doctest.DocTestParser().get_doctest(getattr(rj, name).__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.slow
def test_the_notebook_runs_anywhere_and_shows_its_figures(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples" / "quickstart.ipynb", as_version=4)
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")  # this environment's kernel
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3


def test_scene_examples_load(tmp_path):
    scenes = [block for page in PAGES for block in blocks(page, "toml") if "format = 1" in block]
    for i, text in enumerate(scenes):
        (tmp_path / f"{i}.toml").write_text(text, encoding="utf-8")
    paths = [*tmp_path.iterdir(), *(ROOT / "examples").glob("*.toml")]
    assert scenes and all(rj.load_scene(path).free_area() > 0 for path in paths)


def test_command_lines_parse():
    shell = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|bash)"))
    lines = re.findall(r"^(?:srun )?risjax (.*)", shell.replace("\\\n", " "), re.M)
    assert len(lines) > 10
    for line in lines:
        assert callable(parse(shlex.split(line, comments=True)).run), line


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_experiments_use_only_the_public_api():
    for script in (ROOT / "experiments").glob("*.py"):
        text = script.read_text(encoding="utf-8")
        assert not re.search(r"^\s*(from|import) risjax\.", text, re.M), script.name
        assert set(re.findall(r"\brj\.(\w+)", text)) <= set(rj.__all__), script.name


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert set(rj.__all__) <= listed
