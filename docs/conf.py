from skmultitest import __version__

project = "skmultitest"
release = __version__
copyright = "The skmultitest developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
myst_heading_anchors = 3
autodoc_default_options = {
    "members": True,
    "exclude-members": ", ".join(
        f"set_{method}_request" for method in ("fit", "predict", "score", "transform")
    ),
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# Without this, reStructuredText takes the last character of `n_effects_` for the mark of a link.
strip_signature_backslash = True
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"skmultitest {release}"
html_show_sourcelink = False
html_theme_options = {"navigation_with_keys": False, "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"index": []}
html_static_path = ["style.css"]
html_css_files = ["style.css"]
