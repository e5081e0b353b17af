from importlib.metadata import version as installed_version

from sphinx_astropy.conf.v1 import *  # noqa: F403
from sphinx_astropy.conf.v1 import extensions

project, author = "astropy_dls", "The astropy_dls developers"
copyright = f"2026, {author}"
version = release = installed_version(project)

intersphinx_mapping = {}  # so that the build needs no network
extensions = [name for name in extensions if "intersphinx" not in name]
default_role = "py:obj"
autodoc_typehints = "none"

html_theme = "alabaster"
html_theme_options = {"page_width": "1100px", "description": "Robust fitting for astropy"}
html_sidebars = {"**": ["about.html", "navigation.html", "searchfield.html"]}
html_title = project
html_favicon = None

plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.figsize": (8, 3.6), "figure.constrained_layout.use": True}
plot_apply_rcparams = True
plot_pre_code = """
import warnings
from astropy_dls import DLSWarning
warnings.simplefilter("error", DLSWarning)
"""
