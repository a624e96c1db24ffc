"""mibci's own decoders, with the layers that only they use."""

from mibci.models.recommended.moments import Moments
from mibci.models.recommended.network import Recommended

__all__ = ["Moments", "Recommended"]
