"""Other names for what `uq.kernel.structure` and `uq.kernel.system` give."""

from uq.kernel.methods.jacobian import sparse_jacobian as linearise
from uq.kernel.system import TooDense

__all__ = ["TooDense", "linearise"]
