"""A user's model that is built on one of ours, and leaves `normalise` to its default."""

from mibci.models.classical.csp import FBCSPSVM


class Few(FBCSPSVM):
    def __init__(self, spec):
        super().__init__(spec, n_selected=2)
