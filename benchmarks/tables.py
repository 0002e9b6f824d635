"""Markdown tables, and the files that hold them."""

import contextlib
import io
import re
import sys
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def print_table(header, rows):
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def add_write_option(parser):
    """Give a benchmark's command the option whose value `published` takes."""
    words, own = (
        "also put the output in its file in benchmarks/results, or in this one",
        Path(sys.argv[0]).stem,
    )
    parser.add_argument(
        "--write", nargs="?", const=RESULTS / f"{own}.md", type=Path, metavar="PAGE", help=words
    )


class _Echo(io.StringIO):
    def __init__(self):
        super().__init__()
        self._screen = sys.stdout

    def write(self, text):
        self._screen.write(text)
        return super().write(text)

    def flush(self):
        self._screen.flush()


@contextlib.contextmanager
def published(title, page):
    """What is printed within this becomes the section `title` of a page, unless that is None."""
    with contextlib.redirect_stdout(_Echo()) as printed:
        yield
    if page is not None:
        put_section(page, title, printed.getvalue())


def put_section(page, title, body):
    """Replace a section of a Markdown page, or add it at the end."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    section = re.sub(r"\n{3,}", "\n\n", f"## {title}\n\n{body.strip()}\n\n")
    old = re.compile(rf"^## {re.escape(title)}\n.*?(?=^## |\Z)", re.M | re.S)
    text = old.sub(lambda _: section, text) if old.search(text) else f"{text}\n{section}"
    page.write_text(text.strip() + "\n", encoding="utf-8")
