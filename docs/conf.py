"""Settings for Sphinx. `sphinx-build -W docs build/html` builds the site, and needs no network."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "cascade-env"
release = installed_version(project)
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # copies MathJax into the site
    "api_pages",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # so that links to headings are written as on GitHub
smartquotes_action = "D"  # dashes only, as quotes in docstrings are often Python's

default_role = "literal"  # docstrings put code in single backticks
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    # Inherited members are shown, except those of these bases.
    "inherited-members": "Env,Wrapper,VectorEnv,VectorWrapper,VecEnv,tuple,BaseException",
}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # api_pages adds them, in a shorter form
autodoc_inherit_docstrings = False  # those of Gymnasium link to its own site
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
