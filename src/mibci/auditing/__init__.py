"""`mibci audit`: what a decoder could be reading instead of motor imagery."""
