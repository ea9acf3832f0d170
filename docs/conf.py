"""Sphinx settings. Build the manual with ``sphinx-build -W docs docs/_build``."""

import importlib
import inspect

from sphinx.util.docutils import SphinxDirective

import gridest

project = "gridest"
release = gridest.__version__
html_title = f"gridest {release}"
html_theme = "furo"
html_show_copyright = False
exclude_patterns = ["_build"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # The docstrings give shapes and units, which say more.
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # It keeps the parameters that share a description together.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


class PublicNames(SphinxDirective):
    """List and document a module's ``__all__``, less what the top level has documented already."""

    required_arguments = 1

    def run(self):
        module = importlib.import_module(self.arguments[0])
        members = {
            name: member
            for name in sorted(module.__all__, key=str.casefold)
            if not inspect.ismodule(member := getattr(module, name))
            and (module is gridest or getattr(gridest, name, None) is not member)
        }
        lines = [
            f".. automodule:: {module.__name__}",
            "",
            ".. autosummary::",
            "   :nosignatures:",
            "",
        ]
        lines += [f"   {name}" for name in members]
        for name, member in members.items():
            lines += ["", *_directive(name, member)]
        return self.parse_text_to_nodes("\n".join(lines))


def _directive(name, member):
    if not inspect.isclass(member):
        if callable(member):
            return [f".. autofunction:: {name}"]
        return [f".. autodata:: {name}", "   :no-value:"]
    if issubclass(member, BaseException):
        return [f".. autoexception:: {name}", "   :show-inheritance:"]
    options = ":members:", ":inherited-members: object, tuple", ":special-members: __call__"
    return [f".. autoclass:: {name}", *(f"   {option}" for option in options)]


def link_across_modules(app, env, node, text):
    """Let a docstring refer to ``WLS`` by that name alone, from whichever module it is in."""
    if node.get("refdomain") != "py":
        return None
    node["refspecific"] = True
    arguments = env, node["refdoc"], app.builder, node["reftype"], node["reftarget"], node, text
    return env.get_domain("py").resolve_xref(*arguments)


def setup(app):
    app.connect("missing-reference", link_across_modules)
    app.add_directive("public-names", PublicNames)
