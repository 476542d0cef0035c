"""Sphinx settings for `make book`. The source folder is the repository, so links work as they do there."""

import json
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

CHAPTERS = {"Notebooks": "notebooks/[0-9][0-9]_*.ipynb", "Reference": "docs/*.md"}

project = html_title = "snl-bcd"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
root_doc = "README"
# Markdown beside the data and results becomes pages too, so that links to it work, but not in the contents.
include_patterns = ["*.md", *CHAPTERS.values(), "figures/**.md", "benchmarks/**.md", "notebooks/**.md"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]
suppress_warnings = ["toc.not_included"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code for this figure", "Hide the code"
nb_render_markdown_format = "myst"  # for the tables that notebooks print

html_theme = "furo"
html_copy_source = html_show_copyright = html_use_index = False
html_static_path = ["book.css"]
html_css_files = ["book.css"]


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Hang every notebook and docs page from the README, for the sidebar."""
    if page == root_doc:
        for caption, pattern in CHAPTERS.items():
            paths = sorted(path.relative_to(app.srcdir) for path in Path(app.srcdir).glob(pattern))
            names = "\n".join(path.with_suffix("").as_posix() for path in paths)
            options = f":hidden:\n:caption: {caption}\n" + (
                ":numbered: 1\n" if caption == "Notebooks" else ""
            )
            source[0] += f"\n\n```{{toctree}}\n{options}\n{names}\n```\n"


def fold_drawing_code(app: Sphinx, page: str, source: list[str]) -> None:
    """Put each cell that draws a figure, and checks nothing, behind a toggle."""
    if app.env.doc2path(page).suffix == ".ipynb":
        notebook = json.loads(source[0])
        for cell in notebook["cells"]:
            code = "".join(cell["source"])
            if cell["cell_type"] == "code" and "save_figure(" in code and "assert" not in code:
                cell["metadata"].setdefault("tags", []).append("hide-input")
        source[0] = json.dumps(notebook)


def unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """A folder of the repository has no page, so a link to one becomes plain text."""
    here = Path(app.env.doc2path(app.env.docname)).parent
    for link in list(tree.findall(lambda node: node.tagname == "pending_xref")):
        if link["reftarget"] and (here / link["reftarget"]).is_dir():
            link.replace_self([child for inner in link.children for child in inner.children])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("source-read", fold_drawing_code)
    app.connect("doctree-read", unlink_folders)
