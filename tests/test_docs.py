"""The manual's examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
from plain_geometry import ROOT

import risjax as rj
from risjax.cli.main import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["rj"] is rj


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
