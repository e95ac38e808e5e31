"""Runs the tutorials. As a script, it stores their outputs for the site."""

import os
import sys
from pathlib import Path
from unittest.mock import patch

import nbclient
import nbformat

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    with patch.dict(os.environ, JUPYTER_PATH=f"{sys.prefix}/share/jupyter"):  # our own kernel
        nbclient.execute(notebook, cwd=path.parent, record_timing=False, coalesce_streams=True)
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        nbformat.write(executed(path), path)
