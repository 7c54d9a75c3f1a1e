"""Run the notebooks named, or all of them, and store their output without its progress bars."""

import os
import sys
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

SETTINGS = {"TQDM_DISABLE": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}


def executed(path: Path) -> Any:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
    client.execute(env=os.environ | SETTINGS)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [each for each in cell.outputs if not _is_progress(each)]
    return notebook


def _is_progress(output: Any) -> bool:
    if output.get("name") == "stderr":
        return all(line.startswith("pymc-simplex, after") for line in output.text.splitlines())
    return output.output_type == "display_data" and "nutpie" in output.data.get("text/html", "")


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(each.name, flush=True)
        nbformat.write(executed(each), each)
