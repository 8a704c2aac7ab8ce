"""Builds the manual as a site: sphinx-build -W docs build/site"""

project = "treequant"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title, html_show_copyright = "furo", "treequant", False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": True}
numpydoc_show_class_members = False


def skip_borrowed(app, what, name, member, skip, options):
    """Leave out scikit-learn's methods, whose docstrings link into its own manual."""
    return (getattr(member, "__module__", None) or "").startswith("sklearn") or None


def setup(app):
    app.connect("autodoc-skip-member", skip_borrowed)
