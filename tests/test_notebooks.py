"""Every notebook runs. BAYES_SSM_SMALL=1 asks it to shrink itself."""

from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "save it with its outputs"
    monkeypatch.setenv("BAYES_SSM_SMALL", "1")
    # With no folders to search, the kernel is this interpreter and not one the user registered.
    kernels = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = nbclient.NotebookClient(notebook, kernels, timeout=900)
    client.execute(cwd=str(tmp_path), cleanup_kc=True)
