"""Another name for what `uq.kernel.structure` gives."""

from uq.kernel.passes.siphons import least_groups, self_sustaining_groups

__all__ = ["least_groups", "self_sustaining_groups"]
