"""LSL streams and cues.

The stream mibci: A sample per command, of type `Predictions`, in float32. Its channels are `class`, the index
    of the likeliest from 0, and then each `p_CLASS`. It appears before the EEG is connected. `--name` renames
    it and the other streams.
The stream mibci-cues: Under `--cues`, each cue's class as a marker, for LabRecorder.
The streams mibci-replay and mibci-replay-markers: Under `--replay`, the recording. No sliding window of it is
    dropped.
A saved block: `--save`, or else `block-DATE-TIME.fif`. It has an annotation per cue, named after its class,
    and `BAD boundary` at each gap.
Cues on the screen: An arrow for a class with left, right, feet, tongue, up, down or both in its name, and a
    dot for any other. A decoder's answer is shown for 1 s. No trial begins while the signal is out.
"""
