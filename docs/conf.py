"""Sphinx settings for `make docs`. The README is the home page, and its table is the navigation."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers.special import TextLexer

project = "thzpol-ophyd"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of an option into a dash.

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}
napoleon_google_docstring = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

README = Path(__file__).parents[1] / "README.md"


def navigation(readme):
    """A table of contents for each row of the README that begins with a caption in bold."""
    manual = readme.partition("\n## Manual\n")[2]
    for caption, rows in re.findall(r"(?s)\| \*\*(.+?)\*\*(.*?)(?=\| \*\*|\n\n|\Z)", manual):
        pages = "\n".join(re.findall(r"\]\(docs/([\w-]+)\.\w+\)", rows))
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```"


def use_readme_as_home(app, page, source):
    if page == "index":
        app.env.note_dependency(README)
        readme = README.read_text("utf-8")
        seen_from_docs = re.sub(r"\]\((?!#|\w+:)", "](../", readme).replace("](../docs/", "](")
        source[0] = "\n\n".join([seen_from_docs, *navigation(readme)])


def setup(app):
    app.connect("source-read", use_readme_as_home)
    for language in ("csv", "output"):
        app.add_lexer(language, TextLexer)
