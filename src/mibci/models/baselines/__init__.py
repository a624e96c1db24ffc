"""These are in no library, and were written anew from the layer sizes and recipes of their repositories.

They were not run against those. Counts of parameters are for 22 channels, 1000 samples and 4 classes unless
stated. One marked † equals a count of the source's own model, and the others agree with arithmetic on its
layers, where that is possible.
"""
