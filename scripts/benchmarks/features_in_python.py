"""The Python calls of `features`, in the folder that its commands have filled. Prints their CPU seconds.

The libraries are loaded first, since a session pays for that once.
"""

import json
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

import lightning  # noqa: F401
import mne
import scipy.signal  # noqa: F401
import sklearn.linear_model  # noqa: F401
import torch._dynamo  # noqa: F401

import mibci

mne.set_log_level("ERROR")
recording, data = Path(sys.argv[1], "sub-2_ses-2_eeg.fif"), sys.argv[2:]
raw = mne.io.read_raw(recording)
epochs = mne.Epochs(raw, tmin=0, tmax=4 - 1 / raw.info["sfreq"], baseline=None).load_data()
labels, brief = epochs.events[:, 2], ["train.max_epochs=1", "hardware=cpu"]
calls = {
    "`run` on Epochs, `tangent_space`, 5 folds": lambda: mibci.run(
        "tangent_space", epochs, "kfold", overrides=["hardware.workers=1", "output_dir=epochs"]
    ),
    "`run`, all stored": lambda: mibci.run("tangent_space", overrides=data).scores,
    "`compare`": mibci.compare,
    "`load_decoder` and `predict` of a session": lambda: mibci.load_decoder("decoder").predict(epochs),
    "`calibrate`, an epoch of `dssicnn`": lambda: mibci.calibrate(
        "decoder", recording, out="tuned", epochs=1
    ),
    "`Classifier`, `tangent_space`": lambda: (
        mibci.Classifier("tangent_space").fit(epochs, labels).predict(epochs)
    ),
    "`Classifier`, an epoch of `dssicnn`": lambda: (
        mibci.Classifier("dssicnn", overrides=brief).fit(epochs, labels).predict(epochs)
    ),
}
seconds = {}
with redirect_stdout(sys.stderr):
    for name, call in calls.items():
        started = time.process_time()
        call()
        seconds[name] = time.process_time() - started
print(json.dumps(seconds))
