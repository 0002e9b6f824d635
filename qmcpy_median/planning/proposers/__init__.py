"""Making maps from what the pilots have shown."""

from .base import Proposer
from .peaks import PeakProposer
from .rotation import Gradients, RotationProposer
from .splitting import SplittingProposer


def proposers(is_mixture: bool = False) -> list[Proposer]:
    """One of each, for one run, in the order in which they are tried.

    Args:
        is_mixture: Whether f is one already. A second would thin out its defensive component.
    """
    gradients = Gradients()
    return [
        SplittingProposer(gradients, at_flat=True),
        *([] if is_mixture else [PeakProposer()]),
        RotationProposer(gradients),
        SplittingProposer(gradients, at_flat=False),
    ]
