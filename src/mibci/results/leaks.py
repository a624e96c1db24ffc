"""How every output speaks of a split that the user let leak."""

LEAKY_KEY = "protocol.leaky"
LEAKY_NOTE = (
    "LEAKY split: protocol.leaky=true lets overlapping, copied or same-block trials lie on both sides, so "
    "these scores may be far too high."
)
LEAKY_DECODER = (
    "This decoder comes from a LEAKY split (protocol.leaky=true), so its unit's validation and test scores "
    "may be far too high."
)
