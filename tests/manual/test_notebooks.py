"""The notebooks run from top to bottom, and show what their text says."""

import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
# The figures that each draws, and text that it must show: from a closed form or from SciPy.
EXPECTED = {
    "1_first_map": (3, ["final_I"]),
    "2_your_own_model": (
        2,
        ["passed: True; 0 points disagree", "slip, passed: False", "p = 0.800000"],
    ),
    "3_sensitivity": (3, ["11.089", "8.8741", "11.306"]),
    "4_cluster": (2, ["k: 96, sigma: 59, alpha: 3"]),
}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, which spares seconds of imports each."""
    folder, manager = tmp_path_factory.mktemp("notebooks"), AsyncKernelManager(ip="127.0.0.1")
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    run_sync(manager.start_kernel)(cwd=folder, env=variables | {"IPYTHONDIR": str(folder)})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_clean_and_runs(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)

    # The reset also drops __spec__, which multiprocessing reads.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f\n__spec__ = None"))
    client = NotebookClient(notebook, km=kernel, timeout=600)
    try:
        client.execute()
    finally:
        if client.kc:
            client.kc.stop_channels()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = "\n".join(x.get("text") or x.get("data", {}).get("text/plain", "") for x in outputs)
    figures, texts = EXPECTED[path.stem]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
    assert [text for text in texts if text not in shown] == []
    assert "EpisweepWarning" not in shown
