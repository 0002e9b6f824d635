"""The command line of a benchmark that has several sections, each of which can be run alone."""

import argparse
import inspect
import math
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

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


class Figure(NamedTuple):
    """A measured value, and the range that is its target."""

    label: str
    value: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self):
        return self.least <= self.value <= self.most

    def cells(self):
        return self.label, f"{self.value:,.0f}" if self.value > 100 else f"{self.value:.2f}"


def run_sections(module, description, sections):
    """Run the sections that the command line names. Gives 1 if a figure misses its target.

    Args:
        sections: Functions by their titles. A function's docstring is printed as its method. It
            may take a number of `seeds`, with a default, and may give some `Figure`s.
    """
    titles = {section.__name__: title for title, section in sections.items()}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(titles)}; default: all")
    parser.add_argument("--seeds", type=int, help="how many; each section has its own default")
    add_write_option(parser)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(titles):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    missed = False
    for name in options.sections or titles:
        section = sections[titles[name]]
        seeds = [options.seeds or p.default for p in inspect.signature(section).parameters.values()]
        command = f"python -m {module} {name}" + "".join(f" --seeds {count}" for count in seeds)
        with published(titles[name], options.write):
            print(f"{inspect.getdoc(section)}\n\n`{command}`, on {machine()}.")
            if figures := list(section(*seeds) or []):
                print_table(["Figure", "Measured"], [one.cells() for one in figures])
        for one in figures:
            if not one.is_met:
                missed = True
                print(f"Outside [{one.least:,}, {one.most:,}]: {one.label}", file=sys.stderr)
    return int(missed)
