"""Run notebooks and store their outputs: ``python tutorials/refresh.py tutorials/*.ipynb``.

Progress bars, timestamps and the notice about compiling are left out.
"""

import sys

import nbformat
from nbclient import NotebookClient


def is_lasting(output):
    """Say whether an output is a result, and print any warning that is left out."""
    if output.get("name") == "stderr":
        lines = output.text.replace("\r", "\n").splitlines()
        sys.stderr.writelines(f"{line}\n" for line in lines if "Warning" in line)
        return False
    return True


for path in sys.argv[1:]:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()

    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(is_lasting, cell.outputs))
    nbformat.write(notebook, path)
