"""The heuristics that `benchmarks.ablation` switches off, each by one edit of one function."""

import __future__

import contextlib
import inspect
import pkgutil
import sys
import textwrap
from typing import NamedTuple
from unittest import mock

_EDITED = {}  # The present source of each function that has a switch off.


class Switch(NamedTuple):
    """In a function of `qmcpy_median`, the text `old` becomes `new`."""

    function: str
    old: str
    new: str

    @property
    def target(self):
        found = pkgutil.resolve_name(f"qmcpy_median.{self.function}")
        return inspect.unwrap(getattr(found, "fget", found))

    @contextlib.contextmanager
    def off(self):
        """Within this the function runs its edited code, under whatever name it is called."""
        function = self.target
        source = _EDITED.get(function) or textwrap.dedent(inspect.getsource(function))
        if source.count(self.old) != 1:
            raise ValueError(f"{self.function} does not have {self.old!r} once.")
        source, names = source[source.index("def ") :].replace(self.old, self.new), {}
        code = compile(source, self.function, "exec", __future__.annotations.compiler_flag)
        exec(code, function.__globals__, names)
        original, function.__code__ = function.__code__, names[function.__name__].__code__
        try:
            with mock.patch.dict(_EDITED, {function: source}):
                yield
        finally:
            function.__code__ = original


@contextlib.contextmanager
def watching(switches):
    """Gives a set, which gains the names of their functions as those are called."""
    names, called = {one.target.__code__: one.function for one in switches}, set()
    before = sys.gettrace()
    sys.settrace(lambda frame, *_: called.add(names.get(frame.f_code)))
    try:
        yield called
    finally:
        sys.settrace(before)


def _in(folder, switches):
    return {label: Switch(f"{folder}.{name}", *edit) for label, (name, *edit) in switches.items()}


SURVEY = _in(
    "search.survey",
    {
        "Shoulders": ("shoulders.with_shoulders", "shoulders is None", "True"),
        "Neighbours": ("survey._with_neighbours", "_MOST_ROUNDS", "0"),
        "Random search": ("neighbours.random_search", "not blank.any()", "True"),
        "Laplace's approximation": ("laplace.with_laplace", "MOST_SLOPED", "0"),
        "Telling modes from noise": ("noise.without_noise", "_APART", "np.inf"),
        "One envelope for a cluster": ("clusters.envelope", "len(order) < _LEAST_CLUSTER", "True"),
        "The lightest tails": ("tails.with_lightest_tails", "for k in own", "for k in ()"),
        "Safe crossovers": ("tails._Points.has_safe_crossovers", "_HARMLESS", "np.inf"),
        "Heavier tails": ("tails.with_lightest_tails", "_MOST_HEAVIER", "0"),
        "Dropping the default map": ("choice.choose", "not needs.keeps_default", "False"),
        "Normal components at tight tolerances": (
            "choice.choose",
            "tentative = tight",
            "tentative = False",
        ),
        "Widening at tight tolerances": ("choice.choose", "_MOST_WIDENED", "0"),
        "Shapes": ("starts.read_scans", "_shapes(masses, where)", "0"),
        "Smoothing a singular end": ("modes.modes_at", "_SMOOTHING_MARGIN", "_MARGIN"),
    },
)
DISTRIBUTIONS = _in(
    "search.survey",
    {
        "Probing rare values": (
            "expectation.Expectation.__init__",
            "rare_variables(distribution)",
            "[]",
        ),
        "Larger shares": ("shares.shares_of", "if heights.max() <", "if True or 0 <"),
        "Closer probes": ("expectation.Expectation._fit_rare", "len(band.pieces) > 1", "False"),
        "Joint events": ("probing.probe", "if joint:", "if joint := []:"),
        "The next band": ("probing.probe", "band.has_next", "False"),
        "Events in sight together": ("shares.out_of_sight", "_TOGETHER", "np.inf"),
    },
)
FAILURES = _in(
    "search.failures",
    {
        "Corners": ("corners.corner_family", "< 2:", ">= 0:"),
        "Flat faces": (
            "corners.corner_family",
            "_flat_faces(margin, planes, point.z, rng)",
            "None",
        ),
        "Spread by the failures' width": ("families.spread_by_failures", "len(z) <= 8", "True"),
        "Spread by the pilot lines": ("families.refit_spread", "not d", "True"),
        "Turning lines": ("families.square_to_roots", "not d", "True"),
        "Rounds that only move lines": ("tuning.Tuning.run", "stalls < _MOST_STALLS", "False"),
        "Added families": ("tuning.Tuning._new_families", "3 * _ADDED", "0"),
        "Rays alone": (
            "regions.RegionSearch._rays",
            "tuning, rays =",
            "return False; tuning, rays =",
        ),
        "Tilting": ("regions.RegionSearch._by_tilting", "z = np.c_[", "return; z = np.c_["),
    },
)
MODES = _in(
    "search.modes",
    {
        "Shoulders": ("adaptation.Adaptation._shoulders", "[:8]", "[:0]"),
        "Axes by third moments": ("adaptation._refit", "_MOST_TURNED", "0"),
        "Fitting afresh": ("adaptation._refit", "if afresh", "if False"),
        "Dropping weak correlations": (
            "adaptation._refit",
            "uncorrelated(starts[0], order) or",
            "",
        ),
        "A component for the remainder": ("adaptation.Adaptation._em_step", "stalls >= 2", "False"),
        "Subset simulation in funnels": (
            "chains.subset_simulation",
            "halves =",
            "return start; halves =",
        ),
    },
)
PLANNER = _in(
    "planning",
    {
        "Splitting at a flat side": (
            "proposers.splitting.SplittingProposer.cost",
            "pilot.d < 2",
            "self.is_evident",
        ),
        "Splitting at a jump": (
            "proposers.splitting.SplittingProposer.cost",
            "pilot.d < 2",
            "pilot.d < 2 or not self.is_evident",
        ),
        "Rotations": ("proposers.rotation.RotationProposer.cost", "pilot.d > 1", "False"),
        "Importance mixtures": ("proposers.peaks.PeakProposer.cost", "_MOST_DIMENSIONS", "0"),
        "Lines across the jump": (
            "proposers.splitting._across_the_jump",
            "not len(slopes)",
            "True",
        ),
        "Brackets": (
            "proposers.splitting._choose_bracket",
            "error, mean_error =",
            "return map_; error, mean_error =",
        ),
        "Extrapolating to a kink": (
            "proposers.splitting.SplittingProposer.propose",
            "if at_jump:\n            return",
            "if True:\n            return",
        ),
        "Several Brownian paths": ("proposers.directions._brownian_layouts", "_MOST_PATHS", "1"),
        "Waiting for a first fit": (
            "candidates.Trials._can_wait",
            "leader = self",
            "return False; leader = self",
        ),
        "One share of effort": (
            "planner.Planner._budget",
            "tuning.GAINING_SHARE if is_gaining else tuning.IDLE_SHARE",
            "0.2",
        ),
        "The bias of a fit's forecast": ("branch.Branch._forecast", "tuning.IN_SAMPLE_BIAS", "0"),
        "Forecasting a heavy tail": ("branch.Branch._forecast", "unfitted.any()", "False"),
    },
) | _in(
    "surrogates",
    {
        "Doubting a fit": ("fitting.Fitting.refine", "measured > _DECEIVED * cross.error", "False"),
        "Heads of high leverage": ("cross.Cross.refine", "_LEVERAGE_PASSES", "0"),
        "Singular ends": ("lines._open_singular_ends", "not len(sides)", "True"),
    },
)
ALLOCATION = _in(
    "engine.fidelities",
    {
        "Shrinking corrections to their trend": (
            "sequence.NextStep.forecast.func",
            "shrink_to_trend(means, np.maximum(spread, guards))",
            "means",
        ),
    },
)
