"""MkDocs hooks that add the pages from outside docs/, and turn LaTeX into MathML.

Browsers draw MathML themselves, so the mathematics needs no script and no network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import sweep

ROOT = Path(__file__).parent.parent
OUTSIDE = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


def python_reference():
    """One entry for each public name, which mkdocstrings fills from its docstring."""
    names = [name for name in sweep.__all__ if name not in ("plot", "__version__")]
    names = sorted(names, key=lambda name: name[0].isupper())
    names += [f"plot.{name}" for name in sweep.plot.__all__]
    entries = [
        f"::: sweep.{name}\n    options: {{members: false, toc_label: {name}}}" for name in names
    ]
    solution = (
        "## What `reference` returns\n\n::: sweep._direct.reference.Reference\n"
        "    options: {show_root_heading: false, show_root_toc_entry: false, heading_level: 3,"
        " filters: ['!^_']}"
    )
    return "\n\n".join(["# Python reference", *entries, solution])


def on_files(files, config):
    pages = {name: (ROOT / source).read_text("utf-8") for name, source in OUTSIDE.items()}
    for name, text in (pages | {"reference.md": python_reference()}).items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown, page, **_):
    """Links are written for a code host. The site has no source files, so those become text."""
    markdown = re.sub(r"\[([^]]+)\]\((?:\.\./)*(?:sweep|notebooks)/[^)]*\)", r"\1", markdown)
    if page.file.src_uri in OUTSIDE:
        markdown = markdown.replace("](docs/", "](").replace("](CONTRIBUTING", "](contributing")
    return markdown.replace("\n```output\n", "\n```text\n")


def on_page_content(content, **_):
    def mathml(match):
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        # Without padding, the limits of a sum overflow and bring up a scroll bar.
        return f'<{match[1]} class="arithmatex" style="padding: 0.3em 0">{formula}</{match[1]}>'

    formula = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(formula, mathml, content, flags=re.DOTALL)
