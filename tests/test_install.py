"""The main job, installed as users install it. Run with `pytest -m install`."""

import os
import shutil
import subprocess
import sys

import pytest

from .support import ROOT
from .test_docs import code_blocks

pytestmark = pytest.mark.install


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_right(output):
    words = output.split()
    assert abs(float(words[1]) - 2.168309) <= 1e-4
    assert "(converged)" in words


@pytest.fixture
def clone(tmp_path):
    run("git", "clone", ROOT, tmp_path / "clone")
    return tmp_path / "clone"


def test_the_readmes_first_command(clone):
    first, _ = (text for language, text in code_blocks(clone / "README.md") if language == "sh")
    assert_right(run("bash", "-c", first, cwd=clone))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_read_only_installation(origin, clone, tmp_path):
    pip, site, source = (sys.executable, "-m", "pip"), tmp_path / "site", f"git+{clone.as_uri()}"
    if origin == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, clone)
        (source,) = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-deps", "--target", site, source)
    assert (site / "qmcpy_median" / "py.typed").exists()
    script = "import qmcpy_median; print(qmcpy_median.__file__)"
    command = [sys.executable, "-c", (ROOT / "examples/quickstart.py").read_text() + script]
    if os.geteuid() == 0:  # Root ignores permissions, unless it gives that right up.
        command = [shutil.which("setpriv"), "--bounding-set=-dac_override", *command]
    # The home folder is read-only too, so there is nowhere to cache the kernels.
    environment = {"PYTHONPATH": str(site), "HOME": str(site)}
    run("chmod", "-R", "a-w", site)
    try:
        output = run(*command, cwd=site, env=environment)
    finally:
        run("chmod", "-R", "u+w", site)
    assert_right(output)
    assert str(site) in output
    assert not list(site.rglob("*.nbi"))
