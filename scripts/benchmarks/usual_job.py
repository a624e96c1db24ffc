"""The reference for whole jobs, as a researcher would write it. Prints the mean accuracy.

Usage: usual_job.py DATA_DIR DEVICE [EPOCHS SEEDS]
"""

import os
import sys

os.environ.update(MNE_DATA=sys.argv[1], MNE_DONTWRITE_HOME="true", MOABB_DOWNLOAD_PROVIDER="upstream")

import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from moabb.datasets import BNCI2014_004
from moabb.paradigms import LeftRightImagery
from skorch.callbacks import LRScheduler

epochs, seeds = map(int, sys.argv[3:] or (20, 1))
scores = []
for subject in range(1, 10):
    paradigm = LeftRightImagery(fmin=0.5, fmax=40, tmax=4 - 1 / 250)
    x, names, table = paradigm.get_data(BNCI2014_004(), [subject])
    x, y = x.astype(np.float32), (names == "right_hand").astype(np.int64)
    training = table["session"].str.endswith("train").to_numpy()
    for seed in range(seeds):
        torch.manual_seed(seed)
        classifier = EEGClassifier(
            EEGNet(n_chans=3, n_outputs=2, n_times=1000),
            optimizer=torch.optim.Adam,
            lr=0.001,
            batch_size=32,
            max_epochs=epochs,
            train_split=None,
            callbacks=[LRScheduler("CosineAnnealingLR", T_max=epochs)],
            verbose=0,
            device=sys.argv[2],
        )
        scores.append(np.mean(classifier.fit(x[training], y[training]).predict(x[~training]) == y[~training]))
print(np.mean(scores))
