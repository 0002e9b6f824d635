"""Making maps from what the pilots have shown."""

from .base import Proposer
from .peaks import PeakProposer
from .rotation import Gradients, RotationProposer
from .splitting import SplittingProposer


def proposers() -> list[Proposer]:
    """One of each, for one run, in the order in which they are tried."""
    gradients = Gradients()
    return [
        SplittingProposer(gradients, at_flat=True),
        PeakProposer(),
        RotationProposer(gradients),
        SplittingProposer(gradients, at_flat=False),
    ]
