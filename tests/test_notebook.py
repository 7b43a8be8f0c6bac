"""The example notebook, run in a real kernel with a tiny model."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tests.support.worlds import TOKEN

NOTEBOOK = Path(__file__).parents[1] / "examples" / "shop.ipynb"


def test_the_notebook_goes_from_a_frame_to_a_served_model(tmp_path):
    tiny = TOKEN | {"members": 0}
    notebook = nbformat.reads(NOTEBOOK.read_text().replace("horizon=14", f"horizon=14, model={tiny}"), 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert outputs[-1].text == "The service agrees: True\n"
