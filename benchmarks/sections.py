"""The command line of a benchmark that has several sections, each of which can be run alone."""

import argparse
import inspect
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from .tables import add_write_option, print_table, published


def machine():
    """The processor and the versions that times depend on."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = " with AVX-512" if "avx512f" in text else " with AVX2" * ("avx2" in text)
    processor = (name[1] if name else platform.machine()) + vectors
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("QMCPy", "NumPy", "SciPy", "numba")
    )
    return f"{os.cpu_count()} cores of {processor}; Python {platform.python_version()}, {libraries}"


def run_sections(module, description, sections, seeds=None):
    """Run the sections that the command line names. Gives 1 if a figure misses its target.

    Args:
        sections: Functions by their titles. A function's docstring is printed as its method. It
            may take `seeds`, and may return (label, figure, least target) for some figures.
        seeds: The default number of seeds, if any section takes them.
    """
    titles = {section.__name__: title for title, section in sections.items()}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(titles)}; default: all")
    if seeds is not None:
        parser.add_argument("--seeds", type=int, default=seeds, help="how many, from 0 on")
    add_write_option(parser)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(titles):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    missed = False
    for name in options.sections or titles:
        section = sections[titles[name]]
        seeded = "seeds" in inspect.signature(section).parameters
        command = f"python -m {module} {name}" + (f" --seeds {options.seeds}" if seeded else "")
        with published(titles[name], options.write):
            print(f"{inspect.getdoc(section)}\n\n`{command}`, on {machine()}.")
            figures = (section(range(options.seeds)) if seeded else section()) or []
            if rows := [[label, f"{value:.2f}×", f"{least}×"] for label, value, least in figures]:
                print_table(["Figure", "Measured", "Target, at least"], rows)
        missed |= any(value < least for _, value, least in figures)
    return int(missed)
