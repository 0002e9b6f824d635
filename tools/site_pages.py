"""MkDocs hooks that add pages: the public docstrings, examples/ and the full tables."""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File

import qmcpy_median
from qmcpy_median import study

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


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
    for path in sorted(ROOT.glob("benchmarks/results/*.md")):
        page = f"# benchmarks.{path.stem}\n\n{path.read_text(encoding='utf-8')}"
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), content=page))
    return files


def on_page_markdown(markdown, **_):
    """Links that leave or enter docs/ in the repository lead to the added pages on the site."""
    markdown = markdown.replace("](../benchmarks/", "](benchmarks/").replace("/../docs/", "/../")
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples.md#\1)", markdown)
