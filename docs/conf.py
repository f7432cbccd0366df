"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

project = "qiskit-fsqd"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"

# These are returned, never built by users, so their constructors are not shown.
RESULTS = {
    *("Compilation", "Convergence", "Encoding", "Experiment", "Extrapolation", "FSQDResult"),
    *("FilteredHamiltonian", "GroundState", "Solution", "Sparsity", "Contribution"),
}


def setup(app):  # noqa: ANN001, ANN201
    """Hide the constructors of results."""
    app.connect(
        "autodoc-process-signature",
        lambda _, what, name, *rest: ("", None) if name.split(".")[-1] in RESULTS else None,
    )
