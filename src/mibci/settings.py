"""The typed settings of an experiment. docs/configuration.md describes each key."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class PreprocessSettings:
    """Steps in the order in which they are applied. Each works on the cut trial alone."""

    crop: list[float] | None = None  # [start, end] in seconds from the cue
    sfreq: float | None = None
    band: list[float] | None = None  # [low, high] in Hz; a low of 0 makes a low-pass
    filter: str = "butterworth"  # butterworth | chebyshev2 | fir
    order: int = 4  # Butterworth's design order
    causal: bool = False  # one forward pass rather than zero phase
    graph_edges: int | None = None  # give each trial a graph of its k strongest phase-locked pairs
    bands: list[list[float]] | None = None  # a filter bank
    bank_filter: str = "chebyshev2"
    bank_causal: bool = True
    power_bands: list[list[float]] | None = None  # replace the signal by relative band power
    power_window: float = 2.0  # seconds
    power_step: float = 0.5
    alignment: str = "none"  # none | train | past | all: where a test trial's reference comes from
    alignment_scope: str = "session"  # session | subject: what shares a reference
    standardise: str = "none"  # none | channel (fitted on training trials) | trial | exponential
    window: int | None = None  # cut each trial into examples of this many samples, after the split
    stride: int | None = None


@dataclass
class TrainSettings:
    max_epochs: int = 100
    batch_size: int = 32
    optimizer: str = "adam"  # adam | adamw
    lr: float = 1e-3
    weight_decay: float = 0.0
    schedule: str = "constant"  # constant | cosine | plateau
    plateau_epochs: int = 5  # halve the rate after this many epochs without progress...
    min_lr: float = 0.0  # ...or follow the cosine, down to this
    selection: str = "last"  # last | validation | two_stage
    validation_fraction: float = 0.2
    validation_split: str = "trials"  # trials | subjects
    monitor: str = "accuracy"  # accuracy | loss, on the validation trials
    patience: int | None = None
    second_stage_epochs: int = 600
    label_smoothing: float = 0.0
    class_weighted: bool = False
    rdrop: float = 0.0  # weight of the batch-mean symmetric KL between two dropout passes
    augmentation: str = "none"  # none | cutmix | recombine
    copies: int = 1  # cutmix: mixed copies that replace the batch; recombine: synthetic batches added to it
    segments: int = 8  # recombine
    track_test: bool = False  # the optimism-gap diagnostic


@dataclass
class SlurmSettings:
    partition: str | None = None
    account: str | None = None


@dataclass
class HardwareSettings:
    name: str = "auto"
    device: str = "auto"  # auto | cpu | cuda
    workers: int | None = None
    workers_per_gpu: int = 3
    threads: int = 1
    precision: str = "float32"  # float32 | bfloat16 | float16
    deterministic: bool = True
    fast_paths: bool = True
    compile: bool = False
    resident_gb: float = 1.0  # a fold up to this size is kept whole on the device
    checkpoint_seconds: float = 60.0
    slurm: SlurmSettings | None = None


@dataclass
class Settings:
    model: dict[str, Any] = field(default_factory=dict)
    dataset: dict[str, Any] = field(default_factory=dict)
    protocol: dict[str, Any] = field(default_factory=dict)
    preprocess: PreprocessSettings = field(default_factory=PreprocessSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    seeds: list[int] = field(default_factory=lambda: [0])
    hardware: HardwareSettings = field(default_factory=HardwareSettings)
    logger: dict[str, Any] = field(default_factory=dict)
    data_dir: str | None = None
    cache_dir: str | None = None
    output_dir: str = "outputs"
