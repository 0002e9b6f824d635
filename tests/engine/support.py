"""What the tests of long runs share."""

from qmcpy_median.storage.formats import decode

from ..support import smooth


def stored(path):
    return decode(path.read_bytes(), "The file")


def interrupted_after(points, g=smooth, error=KeyboardInterrupt):
    seen = [0]

    def interrupted(x):
        seen[0] += len(x)
        if seen[0] > points:
            raise error
        return g(x)

    return interrupted
