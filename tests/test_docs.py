"""The manual's examples run, its commands parse, and its links lead somewhere."""

import doctest
import functools
import inspect
import pydoc
import re
import shlex
import shutil

import jax
import nbformat
import numpy as np
import pytest
from notebooks import NOTEBOOKS, executed, outputs
from plain_geometry import ROOT

import risjax as rj
from risjax.checks.registry import SCHEME
from risjax.cli.main import parse

MANUAL = [page for page in sorted((ROOT / "docs").rglob("*.md")) if "generated" not in page.parts]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *MANUAL]
UNMET = pytest.mark.filterwarnings("ignore:No RIS.*could not meet the bounds")  # as it explains
MARKS = {"README": [], "objectives": [pytest.mark.release, UNMET]}
LONG = "own-functions", "placement", "training", "link-budget", "realistic-links", "parts"
MARKS |= {name: [pytest.mark.release] for name in LONG}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=MARKS.get(page.stem, [pytest.mark.slow]))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    """A block marked `py` takes minutes as it stands, and runs at a small size."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "py(?:thon)?"):
        shortened = re.sub(r"\b(steps|rooms)=\d{3,}", r"\1=4", block)
        is_long = f"```py\n{block}" in page.read_text(encoding="utf-8")
        exec(compile(shortened if is_long else block, page.name, "exec"), names)
    assert names["rj"] is rj


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in rj.__all__ if ">>>" in (getattr(rj, n).__doc__ or "")])
def test_docstring_examples_give_what_they_show(name):
    names = {"rj": rj, "jax": jax, "np": np}
    example = doctest.DocTestParser().get_doctest(getattr(rj, name).__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.release
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_gives_what_it_shows(path):
    def results(notebook):
        text = "".join(x.text for x in outputs(notebook) if x.get("name") == "stdout")
        figures = sum("image/png" in output.get("data", ()) for output in outputs(notebook))
        return figures, [float(x) for x in re.findall(r"\d+(?:\.\d+)?", text)]

    (figures, numbers), stored = results(executed(path)), results(nbformat.read(path, 4))
    assert figures == stored[0] > 0
    np.testing.assert_allclose(numbers, stored[1], rtol=0.03, err_msg="run `make notebooks`")


def documented(name):
    """A public function, or a class's methods, each with its name."""
    if not inspect.isclass(value := getattr(rj, name)):
        return [(name, value)]
    own = [(n, f) for n, f in vars(value).items() if inspect.isfunction(f)]
    own = [(n, f) for n, f in own if f.__module__ == value.__module__]
    for base in (rj.Surface, rj.Scheme):  # whose own pages have them
        if value is not base and issubclass(value, base):
            own = [(n, f) for n, f in own if n not in vars(base)]
    return [(n, f) for n, f in own if n == "__call__" or not n.startswith("_")]


@pytest.mark.parametrize("name", rj.__all__)
def test_help_shows_every_parameter_field_and_result(name):
    def entries(value):
        return set(re.findall(r"^    (\w+): \S", inspect.getdoc(value), re.M))

    for own_name, function in documented(name):
        parameters = [p for p in inspect.signature(function).parameters if p != "self"]
        assert entries(function) == set(parameters), own_name
        assert f"{own_name}(" in pydoc.plaintext.document(function)
        gives_nothing = own_name.startswith("save") or own_name == "check"
        assert ("Returns:" in function.__doc__) != gives_nothing, own_name
    if inspect.isclass(kind := getattr(rj, name)):
        tables = "_fields", "model_fields", "__dataclass_fields__"
        fields = [field for table in tables for field in getattr(kind, table, ())]
        if kind not in (rj.Surface, rj.Scheme):  # whose class variables are no fields
            inherited = "transmits", "diagonal", "uses_panels", "optimises"
            fields = [field for field in fields if field not in inherited]
        assert entries(kind) >= {field for field in fields if not field.startswith("_")}


def test_a_wrapper_keeps_its_own_signature():
    @functools.wraps(rj.scan_beams)
    def scheme(key, link, radio, snr_db):
        return rj.scan_beams(link, radio)

    assert SCHEME.read("scheme", scheme).function is scheme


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
    table = re.findall(r"^\|.*", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.M)
    assert sorted(re.findall(r"`(\w+)`", "".join(table))) == sorted(rj.__all__)
