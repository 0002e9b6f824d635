"""Every code block of the README and the docs runs, and so does every example.

They run in this process, which saves importing QMCPy and loading the kernels for each.
"""

import re
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import fixed_quad

from .support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "examples"


def code_blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a script in an empty folder, and gives its variables and what it printed."""

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [str(script), *arguments])
        return runpy.run_path(str(script), run_name="__main__"), capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    yield run
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, run, tmp_path):
    blocks = code_blocks(page)
    # The README's two shell commands are run by test_install.py and by .ci/run.
    others = [language for language, _ in blocks if language != "python"]
    assert others == (["sh", "sh"] if page.name == "README.md" else [])
    code = "\n".join(text for language, text in blocks if language == "python")
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("default")  # A page may show a run that warns.
        _, output = run(tmp_path / "page.py")
    if page.name == "tutorial.md":
        assert output.splitlines() == re.findall(r"^print\(.*  # (.*)", code, re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """Anchors are checked by `mkdocs build`."""
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


def untested_examples():
    """Those that no other test names. The test of the installation is not run by default."""
    tests = [path for path in Path(__file__).parent.rglob("*.py") if path.stem != "test_install"]
    text = "".join(path.read_text(encoding="utf-8") for path in tests)
    return [script for script in sorted(EXAMPLES.glob("*.py")) if script.name not in text]


@pytest.mark.parametrize("script", untested_examples(), ids=lambda script: script.name)
def test_an_example_runs_without_a_warning(script, run):
    assert run(script)[1]


def test_the_option_example(run):
    exact, *prices = map(float, re.findall(r" (\d\.\d+)", run(EXAMPLES / "asian_option.py")[1]))
    assert prices == pytest.approx([exact] * 2, abs=1e-4)


def test_the_greeks_are_within_their_bounds(run, tmp_path):
    found, _ = run(EXAMPLES / "option_greeks.py")
    for result in found["planned"], found["plain"]:
        assert (abs(result.estimate - list(found["exact"].values())) <= result.error).all()
    assert (tmp_path / "option_greeks.png").exists()


def test_the_expensive_model_agrees_with_a_product_rule(run, tmp_path):
    found, _ = run(EXAMPLES / "expensive_model.py")

    def mean(*fixed):
        if len(fixed) == len(found["INPUTS"]):
            return found["share_infected"](fixed, 60)
        quantile = found["INPUTS"][len(fixed)].ppf
        return fixed_quad(lambda u: [mean(*fixed, x) for x in quantile(u)], 0, 1, n=8)[0]

    assert abs(found["result"].estimate - mean()) <= found["result"].error
    assert (tmp_path / "epidemic.npz").exists()


def test_the_pytorch_model_agrees_with_gauss_hermite(run):
    torch = pytest.importorskip("torch")
    with torch.random.fork_rng():
        found, _ = run(EXAMPLES / "pytorch_model.py")
    inner, inner_bias, outer, bias = (p.detach().numpy() for p in found["network"].parameters())
    # Each hidden unit is the tanh of one normal variable.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    means, deviations = (
        inner @ found["READINGS"] + inner_bias,
        np.hypot.reduce(inner * found["NOISE"], 1),
    )
    hidden = np.tanh(means[:, None] + deviations[:, None] * nodes) @ weights / weights.sum()
    assert abs(found["mean"] - (outer @ hidden + bias)[0]) <= found["result"].error[0]


@pytest.mark.parametrize("net", ["sobol", "niederreiter"])
def test_the_papers_experiment_in_quick_mode(net, run, tmp_path):
    _, output = run(EXAMPLES / "paper_experiment.py", "--quick", "--net", net)
    assert "of 18 cells" in output
    assert len(list(tmp_path.glob(f"results/paper_{net}_alpha?.png"))) == 2
