"""Reproducible EEG brain-computer-interface experiments.

__init__.pyi lists the public names. They load on first use, so importing is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
