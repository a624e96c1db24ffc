"""The devices of this machine, and the queue of its cluster."""
