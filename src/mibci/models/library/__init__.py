"""These are built by [braindecode](https://braindecode.org), which is imported only when one is used.

Its sizes and max-norm constraints hold unless an entry says otherwise, and the losses that it leaves to the
training loop are added. Every model runs on inputs as short as 112 samples.

Fast paths swap blocks for equals with the same parameters, so stored weights have braindecode's keys after
the prefix `net.`. `hardware.fast_paths=false` runs braindecode's own layers.

The filter-bank models get `preprocess.bands`, computed once and cached, in place of braindecode's FIR layer.
With `preprocess.bands=null`, all but `fbmsnet` treat the signal as one band.
"""
