"""Shoulders: faint modes on the flank of a larger one, which show only as a bend in log |f|."""

import numpy as np

from ...spaces.limits.components import CENTRE, FOLLOWS, MODE, SCALE, default_factors
from ...spaces.limits.ranges import limit_followed
from .log_integrand import NEGLIGIBLE, LogIntegrand
from .modes import Modes, log_volumes
from .starts import Starts

# Within this many of a mode's scales, a bend of about its width is that mode's own, as on a heavy
# tail's flank.
_FLANK = 12.0


def _belongs_to(shoulders: Starts, modes: Modes) -> np.ndarray:
    """Flags the shoulders that are only a known mode, seen from its flank or from afar."""
    t, spans, known = shoulders.t, shoulders.spans, np.zeros(shoulders.real.shape, bool)
    shares, members = modes.masses - modes.totals, np.arange(t.shape[1])
    for mode, scales, share in zip(modes.t, modes.factors[..., SCALE], shares, strict=True):
        flank = abs(t - mode) < np.minimum(_FLANK * scales, 2 * spans)
        flank &= _FLANK * spans > scales
        ratio = abs((mode - shoulders.origins) / (t - shoulders.origins))
        afar = (abs(np.log(ratio)) < spans / abs(t - shoulders.origins)) & (scales < spans)
        same = share[members, shoulders.outputs] > NEGLIGIBLE
        known |= same & ((flank | afar) & (spans > 0)).any(-1)
    return known


def with_shoulders(log_f: LogIntegrand, modes: Modes, shoulders: Starts | None) -> Modes:
    """The modes, and then the shoulders, each as wide as the largest mode across its scan."""
    if shoulders is None:
        return modes
    here = log_f.place(shoulders.t)
    follows, seen = log_f.breakpoints(here)[1], shoulders.spans > 0
    factors = default_factors(*here.t.shape)
    scales = modes.largest(shoulders.outputs).factors[..., SCALE]
    factors[..., SCALE] = np.where(seen, shoulders.spans / 2, scales)
    factors[..., CENTRE] = here.t - limit_followed(follows, here.low, here.high)
    factors[..., MODE], factors[..., FOLLOWS] = here.t, follows
    own = shoulders.outputs[..., None] == np.arange(modes.logs.shape[-1])
    real = shoulders.real & ~_belongs_to(shoulders, modes)
    logs = np.where(own & real[..., None], shoulders.logs[..., None], -np.inf)
    masses = np.fmax(logs + log_volumes(log_f, factors)[..., None], -np.inf)
    lost = np.full(shoulders.real.shape, -np.inf)
    found = Modes(here.t, shoulders.outputs, factors, logs, masses, lost, np.zeros_like(seen))
    return modes.joined(found)
