"""What the site needs beyond its settings, so that the same pages can be read in the repository."""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer
from sphinx_gallery.scrapers import figure_rst

DOCS = Path(__file__).parents[1]
PACKAGES = ["", ".analysis", ".datasets", ".figures", ".reporting", ".tracking"]
PUBLIC = [
    f"triga_lab{part}.{name}" for part in PACKAGES for name in import_module(f"triga_lab{part}").__all__
]
AMBIGUOUS = {"compiled", "gaussian"}  # also a field of Result, and a value in a config
ALIASES = {"Method": "methods", "Outer": "problems.outers", "Prox": "proxes", "Schedule": "schedules"}
PROGRESS = re.compile(r"^triga_lab: compiling|\[\d\d:\d\d.*it")
FOLDER_LINK = re.compile(r"\[([^]]*)\]\(\.\./((?:conf|scripts|tests|triga_lab)[\w/]*)\)")
LONG_CELL = 50  # characters


def home_page(index):
    """The README, with a sidebar that has the headings and the links of docs/index.md.

    A page that is missing there is listed under "More".
    """
    page = re.sub(r'(\]\(|src=")(?!\w+:|#)', r"\1../", (DOCS.parent / "README.md").read_text("utf-8"))
    page = page.replace("../docs/", "")
    sections = {
        caption: re.findall(r"(?m)^- \[(.*?)\]\((.*?)\)", links)
        for caption, links in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", index)
    }
    unlisted = [path for path in sorted(DOCS.glob("*.md")) if f"({path.name})" not in index]
    sections["More"] = [("", path.name) for path in unlisted if path.name != "index.md"]
    for caption, links in sections.items():
        entries = "".join(f"{title} <{path}>\n" if title else f"{path}\n" for title, path in links)
        if entries:
            page += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return page


def adapt_links(app, name, source):
    """A link to the README or to an example's file leads to the page that is made of it.

    Sphinx offers any other file of the repository as a download. A folder can only be named.
    """
    if app.env.doc2path(name).suffix != ".md":
        return
    text = home_page(source[0]) if name == "index" else source[0]
    text = text.replace("../README.md", "index.md").replace("examples/README.rst", "gallery/index.rst")
    text = FOLDER_LINK.sub(r"\1 (`\2`)", text)
    source[0] = re.sub(r"(\]\([./]*)examples/(\w+)\.py\)", r"\1gallery/\2.rst)", text)


def link_public_names(app, doctree):
    """Code such as `solve`, `Flow.trigs` or `figures.save(figure, stem)` leads to the reference."""
    for code in list(doctree.findall(nodes.literal)):
        if not isinstance(code.parent, nodes.paragraph | nodes.strong) or code.astext() in AMBIGUOUS:
            continue
        name = re.sub(r"^@|\(.*\)$", "", code.astext())
        targets = [full for full in PUBLIC if f".{full}".endswith(f".{name}")]
        if re.fullmatch(r"[A-Z]\w+\.\w+", name):  # a member of a class
            targets.append(f"triga_lab.{name}")
        if targets and not app.env.docname.endswith(targets[0]):
            link = {"refdomain": "py", "reftype": "obj", "reftarget": targets[0]}
            code.replace_self(addnodes.pending_xref("", code.deepcopy(), **link))


def label_cells(app, doctree, name):
    """A table of sentences gets its headings into each cell, so that a phone can show a row as a block."""
    for table in doctree.findall(nodes.table):
        head, body = table.next_node(nodes.thead), table.next_node(nodes.tbody)
        if head and max(len(cell.astext()) for cell in body.findall(nodes.entry)) > LONG_CELL:
            table["classes"].append("sentences")
            for row in body.children:
                for heading, cell in zip(head[0].children, row.children, strict=True):
                    if cell.astext() and heading.astext() and len(row) > 2:
                        cell[0].insert(0, nodes.inline("", heading.astext(), classes=["heading"]))


def describe_alias(app, what, name, value, options, lines):
    """The docstring of a type alias stands where it is defined, and does not travel with an import."""
    alias = name.removeprefix("triga_lab.")
    if alias in ALIASES:
        lines[:] = ModuleAnalyzer.for_module(f"triga_lab.{ALIASES[alias]}").find_attr_docs()["", alias]


def hide_constructor(app, what, name, value, options, signature, returns):
    """Of a class that users read and do not make, such as Result."""
    return ("", None) if what == "class" and "\nParameters\n" not in inspect.cleandoc(value.__doc__) else None


def hide_progress(app, doctree):
    """What an example prints while it waits depends on the machine, and is no part of its result."""
    for output in list(doctree.findall(nodes.literal_block)):
        if "sphx-glr-script-out" in output["classes"]:
            lines = [line for line in output.astext().splitlines() if not PROGRESS.search(line)]
            text = "\n".join(lines).strip()
            output.replace_self(
                [nodes.literal_block(text, text, **output.attributes)] if text else nodes.comment()
            )


def saved_figures(block, variables, settings):
    """For the gallery: the pictures that a block of an example has saved."""
    saved = sorted(Path(variables["src_file"]).parent.glob("*.png"))
    moved = [shutil.move(path, next(variables["image_path_iterator"])) for path in saved]
    return figure_rst(moved, settings["src_dir"])


def setup(app):
    shutil.rmtree(DOCS / "_build/examples", ignore_errors=True)
    shutil.copytree(DOCS / "examples", DOCS / "_build/examples")
    app.connect("source-read", adapt_links)
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", hide_progress)
    app.connect("doctree-resolved", label_cells)
    app.connect("autodoc-process-docstring", describe_alias, priority=400)
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
    return {"parallel_read_safe": True}
