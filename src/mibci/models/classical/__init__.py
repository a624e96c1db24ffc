"""These are fitted in one go, mostly by pyRiemann and scikit-learn, and stored as plain arrays.

Predicting needs neither pyRiemann nor PyTorch. Training needs two classes, and more trials than classes. A
class with no training trial gets probability 0.

Covariances are whitened by their mean over the training trials, which drops flat channels and empty
directions. Each whitened matrix C then becomes (1 − s) C + s tr(C) / rank I, where s is `model.shrinkage`.
So results do not depend on the channels' units, and a trial may have fewer samples than channels.
"""
