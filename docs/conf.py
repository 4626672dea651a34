"""Sphinx's settings for the site, which scripts/docs builds."""

import logging
import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

sys.path.insert(0, str(Path(__file__).parent / "_site"))
from triga_site import PUBLIC

import triga_lab

logging.basicConfig()  # before the theme does, at a level that prints every step of a PDF's making

project = html_title = "triga_lab"
release = triga_lab.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "triga_site",
]
exclude_patterns = ["_build", "_site", "examples", "gallery/sg_execution_times.rst"]
templates_path = ["_site/templates"]
smartquotes = False  # which would turn --config-dir into a dash

# The pages are GitHub's Markdown.
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4

# The reference. In a docstring, `name` is code, and a link if it is a public name.
default_role = "literal"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {name: name for name in DEFAULT_LINKS}  # which would lead to other sites
numpydoc_xref_aliases |= {
    name.rpartition(".")[2]: name for name in PUBLIC if name.rpartition(".")[2][0].isupper()
}
toc_object_entries_show_parents = "hide"
viewcode_follow_imported_members = True
# Or it would be one file with the function's page, where case does not tell names apart.
autosummary_filename_map = {"triga_lab.analysis.Energy": "triga_lab.analysis.Energy-class"}

sphinx_gallery_conf = {
    "examples_dirs": "_build/examples",  # a copy, since the examples write files beside themselves
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("triga_site.saved_figures",),
    "reset_modules": (),
    "capture_repr": (),
    "doc_module": ("triga_lab",),
    "reference_url": {"triga_lab": None},
    "backreferences_dir": "reference/generated/examples",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
    "remove_config_comments": True,
}

html_theme = "furo"  # it loads nothing from elsewhere
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
