"""Runs the notebooks' cells in this process, where they share compiled code with the docs."""

import shutil

import matplotlib.pyplot as plt
import nbformat
import pytest

from tests.support import EXAMPLES, ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "clear its outputs"

    drawn = []

    def show():
        drawn.append(plt.gcf())
        drawn[-1].canvas.draw()
        plt.close("all")

    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", show)
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    namespace = {"__name__": "__main__"}
    for number, cell in enumerate(cells, 1):
        exec(compile(cell.source, f"{path.name}, code cell {number}", "exec"), namespace)
    assert drawn
    assert all(ax.has_data() for figure in drawn for ax in figure.axes)
