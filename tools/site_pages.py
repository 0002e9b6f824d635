"""MkDocs hooks that add two pages: the docstrings of the public names, and examples/."""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File

import qmcpy_median
from qmcpy_median import study

EXAMPLES = Path(__file__).parent.parent / "examples"


def reference():
    """Functions first, then classes. A name that both modules export is listed once."""
    paths = {}
    for module in qmcpy_median, study:
        for name in sorted(module.__all__, key=lambda name: name[0].isupper()):
            paths.setdefault(name, f"{module.__name__}.{name}")
    return "# Docstrings\n\n" + "\n\n".join(f"::: {path}" for path in paths.values())


def examples():
    sections = ["# Examples"]
    for script in sorted(EXAMPLES.glob("*.py")):
        source = script.read_text(encoding="utf-8")
        tree = ast.parse(source)
        code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
        sections += [f"## `{script.stem}`", ast.get_docstring(tree), f"```python\n{code}\n```"]
    return "\n\n".join(sections)


def on_files(files, config):
    for name, page in {"reference.md": reference, "examples.md": examples}.items():
        files.append(File.generated(config, name, content=page()))
    return files


def on_page_markdown(markdown, **_):
    """In the repository a page links to a script. On the site it links to the script's section."""
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples.md#\1)", markdown)
