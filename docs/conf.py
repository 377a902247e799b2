"""Sphinx's settings, and the parts of the site that are generated from the code."""

import os
import re
from pathlib import Path

import click

import fmcure_core
import simstudy
from fmcure_core.cautions import CODES
from fmcure_core.cli.main import main as fmcure_command
from simstudy.cli.main import main as simstudy_command

DOCS = Path(__file__).resolve().parent
#: Pages outside docs/, and the pages of the site that show them.
BORROWED = {DOCS.parent / "README.md": "index", DOCS.parent / "CONTRIBUTING.md": "contributing"}
MARK = "<!-- generated -->"

project = "simstudy"
release = simstudy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
smartquotes = False
autodoc_typehints = "none"
autodoc_class_signature = "mixed"
# Left to itself, Napoleon takes the words before a colon under Returns for a type.
napoleon_custom_sections = [("Attributes", "params_style"), "Returns"]
napoleon_use_param = False
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = "simstudy"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def library():
    lines = []
    for package in (fmcure_core, simstudy):
        lines += [f"## {package.__name__}", "```{eval-rst}"]
        # Functions come before classes, and `fit` first, as the other examples go on from it.
        for name in sorted(package.__all__, key=lambda name: (name != "fit", name[0].isupper(), name)):
            member, path = getattr(package, name), f"{package.__name__}.{name}"
            if not isinstance(member, type):
                lines += [f".. autofunction:: {path}", ""]
            elif issubclass(member, str | Warning):
                lines += [f".. autoclass:: {path}()", ""]
            elif name in ("Selection", "Averaged"):  # What they share with Fit is listed there.
                lines += [f".. autoclass:: {path}()", "   :members:", ""]
            else:
                signature = "()" if name in ("Fit", "SavedFit") else ""
                lines += [f".. autoclass:: {path}{signature}", "   :members:", "   :inherited-members:", ""]
        lines.append("```")
    return "\n".join(lines)


def commands():
    lines = []
    for name, group in (("fmcure", fmcure_command), ("simstudy", simstudy_command)):
        parent = click.Context(group, info_name=name, terminal_width=88)
        lines += [f"## {name}", "```text", group.get_help(parent), "```"]
        for word, command in group.commands.items():
            own = command.get_help(click.Context(command, parent, word))
            lines += [f"### {name} {word}", "```text", own, "```"]
    return "\n".join(lines)


def cautions(page):
    """Returns every code with its meaning, followed by what the page says under that code."""
    introduction, *parts = re.split(r"^## (\S+)$", page, flags=re.MULTILINE)
    details = dict(zip(parts[::2], parts[1::2], strict=True))
    if unknown := details.keys() - CODES.keys():
        raise ValueError(f"docs/cautions.md has sections for codes that do not exist: {sorted(unknown)}")
    sections = (
        f"## {code}\n\n**{kind.meaning}** *{'Warning' if kind.warning else 'Note'}.*\n{details.get(code, '')}"
        for code, kind in sorted(CODES.items())
    )
    return "\n".join([introduction, *sections])


def relinked(text, source, docname):
    """Returns text whose links, written for `source` in the repository, work from a page of the site."""

    def moved(link):
        target = (source.parent / link[1]).resolve()
        target = DOCS / f"{BORROWED[target]}.md" if target in BORROWED else target
        return f"]({Path(os.path.relpath(target, (DOCS / docname).parent)).as_posix()}"

    return re.sub(r"\]\((?!https?:)([^)#]+)", moved, text)


def generate(app, docname, source):
    text = relinked(source[0], DOCS / docname, docname)
    for path, name in BORROWED.items():
        if name == docname:
            text = relinked(path.read_text(encoding="utf-8"), path, docname) + text.partition(MARK)[2]
    if docname in ("library", "commands"):
        text = text.replace(MARK, library() if docname == "library" else commands())
    # Markdown outside docs/ is no page of the site, so it is offered as a file, as other results are.
    text = re.sub(r"\[`?([^]`]+)`?\]\((\.\./results/[^)]+\.md)\)", r"{download}`\1 <\2>`", text)
    source[0] = cautions(text) if docname == "cautions" else text


def as_restructured_text(app, what, name, member, options, lines):
    """Escapes |rho|, which would be a substitution, and joins a list of names that runs over a line."""
    text = re.sub(r"\|(\w+)\|", r"\\|\1\\|", "\n".join(lines))
    lines[:] = re.sub(r"^( +(?:\w+, )+\w+,)\n +", r"\1 ", text, flags=re.MULTILINE).split("\n")


def setup(app):
    app.connect("source-read", generate)
    app.connect("autodoc-process-docstring", as_restructured_text, priority=100)
    # Sphinx cannot see that the code behind these pages has changed.
    app.connect("env-get-outdated", lambda *_: ["library", "commands", "cautions", *BORROWED.values()])
