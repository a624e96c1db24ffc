"""The typed settings of an experiment. docs/configuration.md describes each key.

The defaults equal conf/config.yaml and never change: stored units and their keys rely on them.
"""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le, Lt, MinLen, Predicate

BRAINDECODE = "mibci.models.library.by_name.ByName"  # the `_target_` of any of its networks by name

Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]
Weight = Annotated[float, Ge(0)]
Share = Annotated[float, Gt(0), Lt(1)]
Seed = Annotated[int, Ge(0), Lt(2**32)]
Band = tuple[Weight, Positive]
FilterDesign = Literal["butterworth", "chebyshev2", "fir", "fir_mne"]
OneGpu = Annotated[str, Predicate(re.compile("cuda:(0|[1-9][0-9]*)").fullmatch)]
Part = dict[str, Any]  # `_target_` and its arguments, for `checking.build_part`
Augmentation = Literal["none", "cutmix", "recombine", "recombine_only", "mixup", "mirror"]


@dataclass
class PreprocessSettings:
    """Steps in the order in which they are applied. Each works on one trial alone, with its margin."""

    crop: tuple[float, float] | None = None
    sfreq: Positive | None = None
    band: Band | None = None
    filter: FilterDesign = "butterworth"
    order: Count = 4
    causal: bool = False
    graph_edges: Count | None = None
    bands: Annotated[list[Band], MinLen(1)] | None = None
    bank_filter: FilterDesign = "chebyshev2"
    bank_causal: bool = True
    power_bands: Annotated[list[Band], MinLen(1)] | None = None
    power_window: Positive = 2.0
    power_step: Positive = 0.5
    alignment: Literal["none", "train", "past", "all"] = "none"
    alignment_scope: Literal["session", "subject"] = "session"
    alignment_shrinkage: Annotated[float, Ge(0), Le(1)] = 0.0
    standardise: Literal["none", "channel", "trial", "exponential"] = "none"
    window: Count | None = None
    stride: Count | None = None
    margin: Annotated[float, Ge(0), Le(60)] = 0.0  # seconds of signal beyond the trial that filters see
    regress_eog: bool = False  # comes first of all, and is fitted on training trials
    steps: list[Part] = field(default_factory=list)
    # Cleaning comes before graphs, filter banks and alignment: see docs/cleaning.md.
    interpolate: bool | Annotated[list[str], MinLen(1)] = False
    ica: Literal["none", "frontal", "eog"] = "none"
    notch: Positive | Annotated[list[Positive], MinLen(1)] | None = None
    baseline: tuple[float, float] | None = None
    reference: Annotated[str, MinLen(1)] | Annotated[list[str], MinLen(1)] | None = None
    reject: Positive | None = None  # microvolts, peak to peak
    reject_test: bool = False

    @property
    def notches(self) -> list[float]:
        return self.notch if isinstance(self.notch, list) else [self.notch] if self.notch else []

    @property
    def reads_eog(self) -> bool:
        return self.regress_eog or self.ica == "eog"

    @property
    def learns_eyes(self) -> bool:
        """Then what a trial becomes depends on the fold."""
        return self.regress_eog or self.ica != "none"


@dataclass
class TrainSettings:
    max_epochs: Count = 100
    max_steps: Count | None = None
    batch_size: Count = 32
    optimizer: Literal["adam", "adamw", "sgd"] | Part = "adam"
    lr: Positive = 1e-3
    beta1: Annotated[float, Ge(0), Lt(1)] = 0.9  # also SGD's momentum
    beta2: Share = 0.999
    weight_decay: Weight = 0.0
    schedule: Literal["constant", "cosine", "plateau", "step"] | Part = "constant"
    warmup_epochs: Annotated[int, Ge(0)] = 0
    plateau_epochs: Count = 5
    min_lr: Weight = 0.0
    selection: Literal["last", "validation", "two_stage"] = "last"
    validation_fraction: Share = 0.2
    validation_split: Literal["trials", "subjects"] = "trials"
    monitor: str | Part = "accuracy"  # "loss", or any metric
    patience: Count | None = None
    second_stage_epochs: Count = 600
    loss: Part | None = None
    label_smoothing: Annotated[float, Ge(0), Lt(1)] = 0.0
    class_weighted: bool = False
    rdrop: Weight = 0.0
    augmentation: Augmentation | Part | list[Augmentation | Part] = "none"
    mixup_alpha: Positive = 0.2
    copies: Count = 1
    segments: Count = 8
    track_test: bool = False
    vote: Annotated[int, Ge(1), Le(100)] = 1
    transfer: Literal["finetune", "pool", "balanced"] = "finetune"
    finetune_epochs: Annotated[int, Ge(0)] = 30
    finetune_lr: Positive | None = None
    adaptation: Literal["none", "batch_norm", "entropy"] = "none"  # on unlabelled test trials
    adaptation_trials: Annotated[int, Ge(2)] = 64
    adaptation_lr: Positive = 1e-4
    callbacks: dict[str, Part] = field(default_factory=dict)
    pretrained: str | None = None
    freeze: list[str] = field(default_factory=list)
    lr_groups: dict[str, Positive] = field(default_factory=dict)

    @property
    def voters(self) -> int:
        """Each is chosen on a validation fold, so without selection there is one."""
        return 1 if self.selection == "last" else self.vote

    @property
    def augmentations(self) -> list[str | Part]:
        """In the order in which they are applied."""
        listed = self.augmentation if isinstance(self.augmentation, list) else [self.augmentation]
        return [one for one in listed if one != "none"]


# They act only where a protocol gives other subjects' trials beside the test subject's own.
TRANSFER_KEYS = ("transfer", "finetune_epochs", "finetune_lr")
# They act only after fitting.
ADAPTATION_KEYS = ("adaptation", "adaptation_trials", "adaptation_lr")


@dataclass
class TrainerSettings:
    """The arguments of Lightning's Trainer that a user may set. config/parts.py says why not the others."""

    gradient_clip_val: Weight | None = None
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"
    accumulate_grad_batches: Count = 1
    profiler: Literal["simple", "advanced", "pytorch"] | None = None
    detect_anomaly: bool = False
    enable_progress_bar: bool = False
    enable_model_summary: bool = False


STEERING = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches")  # the rest only watch


@dataclass
class SlurmSettings:
    """Resources are per task. docs/cluster.md describes each key."""

    partition: str | None = None
    account: str | None = None
    gpus: Annotated[int, Ge(0)] = 0
    cpus: Count | None = None
    memory_gb: Positive | None = None
    minutes: Count = 240
    max_timeouts: Annotated[int, Ge(0)] = 10
    max_parallel: Count | None = None
    units_per_task: Count | None = None
    wait: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    setup: list[str] = field(default_factory=list)


@dataclass
class HardwareSettings:
    name: str = "auto"
    device: Literal["auto", "cpu", "cuda"] | OneGpu = "auto"
    workers: Count | None = None
    workers_per_gpu: Count = 3
    units_per_worker: Annotated[int, Ge(1), Le(32)] | None = None  # torch has 32 streams
    graphs: bool = False
    threads: Count = 1
    precision: Literal["float32", "bfloat16", "float16"] = "float32"
    deterministic: bool = True
    fast_paths: bool = True
    resident_gb: Weight | None = None
    checkpoint_seconds: Weight = 60.0
    slurm: SlurmSettings | None = None

    @property
    def needs_gpu(self) -> bool:
        return self.device.startswith("cuda")


ROUNDING = ("threads", "precision", "fast_paths")  # the hardware settings that can change a result


@dataclass
class LoggerSettings:
    kind: Literal["local", "wandb", "tensorboard"] = "local"
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    offline: bool = False
    name: str | None = None  # of the run
    tags: list[str] = field(default_factory=list)


@dataclass
class Settings:
    model: dict[str, Any]
    dataset: dict[str, Any]
    protocol: dict[str, Any]
    preprocess: PreprocessSettings = field(default_factory=PreprocessSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    trainer: dict[str, Any] = field(default_factory=dict)  # those of TrainerSettings that are changed
    seeds: Annotated[list[Seed], MinLen(1)] = field(default_factory=lambda: [0])
    hardware: HardwareSettings = field(default_factory=HardwareSettings)
    logger: LoggerSettings = field(default_factory=LoggerSettings)
    data_dir: str | None = None
    cache_dir: str | None = None
    output_dir: str = "outputs"
    # What the config files would have run: see config/recipe.py.
    recipe: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)


def changed(section: Any) -> dict[str, Any]:
    """The keys of a section that differ from its defaults. A key added later thus alters no hash."""
    defaults = asdict(type(section)())
    return {key: value for key, value in asdict(section).items() if value != defaults[key]}


def reset(train: TrainSettings, *keys: str) -> TrainSettings:
    """With these keys at their defaults."""
    return replace(train, **{key: getattr(TrainSettings(), key) for key in keys})


def flatten(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{'train': {'lr': 1}} as {'train.lr': 1}. A part's setting has its name, with its arguments below."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        if name.startswith(("train.", "preprocess.")) and _holds_part(value):
            flat[name] = list(map(_named, value)) if isinstance(value, list) else _named(value)
            listed = {f"{name}.{at}": one for at, one in enumerate(value)} if isinstance(value, list) else {}
            for place, part in (listed or {name: value}).items():
                own = part.items() if isinstance(part, dict) else ()
                flat |= flatten({k: v for k, v in own if k not in ("_target_", "_code_")}, f"{place}.")
        else:
            flat |= flatten(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def _holds_part(value: Any) -> bool:
    return any(map(_named_by_target, value if isinstance(value, list) else [value]))


def _named_by_target(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" in value


def _named(value: Any) -> Any:
    return value["_target_"] if _named_by_target(value) else value


def is_leaky(settings: Mapping[str, Any]) -> bool:
    """From stored settings, which have the key only if it is true."""
    return bool(settings.get("protocol", {}).get("leaky"))
