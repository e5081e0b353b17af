import re
from pathlib import Path

from sphinx_astropy.conf.v3 import *  # noqa: F403
from sphinx_astropy.conf.v3 import extensions

from astropy_dls import __version__

project, author = "astropy_dls", "The astropy_dls developers"
copyright = f"2026, {author}"
version = release = __version__

intersphinx_mapping = {}  # so that the build needs no network
extensions = [name for name in extensions if "intersphinx" not in name]
default_role = "py:obj"
autodoc_typehints = "none"

html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
# The theme's defaults are for the Astropy Project's own sites: their menus, their visitor counter
# and their search on Read the Docs.
html_theme_options = {
    "sst_project_name": project,
    "sst_is_root": True,
    "navbar_links": [
        ["astropy", "https://docs.astropy.org", 3],  # 3 marks an absolute address
        ["specutils", "https://specutils.readthedocs.io", 3],
    ],
    "footer_links": [],
    "goatcounter_analytics_url": False,
    "rtd_search": False,
}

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


def drop_web_fonts(app, error):
    """The theme imports a font from Google. Without it, the manual loads nothing from the web."""
    for sheet in Path(app.outdir, "_static").glob("*.css"):
        local = re.sub(r"""@import url\(["']?https?://[^)]*\);""", "", sheet.read_text("utf-8"))
        sheet.write_text(local, "utf-8")


def setup(app):
    app.connect("build-finished", drop_web_fonts)
