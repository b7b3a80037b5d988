from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
LARGEST_PICTURE = 80_000  # characters of base64
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_notebook_holds_clean_outputs(path):
    """If this fails, run ``python3 scripts/run.py notebooks``."""
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    pictures = [output.data["image/png"] for output in outputs if "image/png" in output.get("data", {})]
    assert pictures and max(map(len, pictures)) < LARGEST_PICTURE
    for output in outputs:
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert not any(sign in text for sign in ("%|", "site-packages", "/tmp/", "/home/", "/root/"))


@pytest.mark.slow
@each_notebook
def test_notebook_runs_and_its_claims_hold(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    assert any("assert" in cell.source for cell in notebook.cells if cell.cell_type == "code")
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
