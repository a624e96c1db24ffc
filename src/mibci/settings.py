"""The typed settings of an experiment. A field's comment is its entry in the manual's reference.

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
    """The steps are listed in their order. Each works on one trial alone, with its margin.

    A model's file changes these defaults to [its own](docs/reference/models.md).
    """

    # `[start,end]` in seconds from the cue, within the data set's window.
    crop: tuple[float, float] | None = None
    sfreq: Positive | None = None  # Resample to this rate, in Hz.
    # A band-pass, as `[low,high]` in Hz. A low edge of 0 makes a low-pass. Except under `fir_mne`, a trial's
    # mean is removed first, and a zero-phase filter mirrors its edges.
    band: Band | None = None
    # The design of `band`. `chebyshev2` is FBCNet's, 30 dB down at 2 Hz outside the band. The [FIR
    # filters](docs/preprocessing.md#the-two-fir-filters) have MNE's taps. A filter that rounding makes
    # unstable is refused, as is an FIR edge within 0.01 Hz of 0 or of the Nyquist frequency.
    filter: FilterDesign = "butterworth"
    order: Count = 4  # Butterworth's design order.
    causal: bool = False  # One forward pass, of minimum phase for the FIR filters, in place of zero phase.
    # Give each trial a graph of this many electrode pairs, those with the highest phase-locking value, or of
    # all pairs if there are fewer. `auto` is DSSICNN's 100 on up to 22 channels, and on more the same share
    # of the pairs.
    graph_edges: Count | Literal["auto"] | None = None
    bands: Annotated[list[Band], MinLen(1)] | None = None  # A filter bank, as in `[[4,8],[8,12]]`.
    bank_filter: FilterDesign = "chebyshev2"  # As `filter`, for the bank.
    bank_causal: bool = True  # As `causal`, for the bank.
    # Replace the signal by its relative power in these bands.
    power_bands: Annotated[list[Band], MinLen(1)] | None = None
    power_window: Positive = 2.0  # The length of band power's sub-windows, in seconds.
    power_step: Positive = 0.5  # The seconds between those sub-windows.
    # [Euclidean alignment](docs/preprocessing.md#alignment), and where a test trial's reference comes from:
    # the training trials, the session's test trials so far, or all of those. `past` and `all` use unlabelled
    # test trials, and every output marks them.
    alignment: Literal["none", "train", "past", "all"] = "none"
    # Which of a subject's trials share a reference.
    alignment_scope: Literal["session", "subject"] = "session"
    # Move the reference this share of the way to the identity, at equal trace. With many channels, that keeps
    # weak and noisy directions from being amplified.
    alignment_shrinkage: Annotated[float, Ge(0), Le(1)] = 0.0
    # By each `channel`'s mean and deviation over the training trials, by the `trial`'s own, or by its running
    # ones (`exponential`).
    standardise: Literal["none", "channel", "trial", "exponential"] = "none"
    # After the split, cut each trial into examples of this many samples. A trial's answer is the mean of its
    # windows' probabilities, and accuracy is reported both ways.
    window: Count | None = None
    stride: Count | None = None  # The samples between those windows. `null` is `window`.
    # Seconds of [signal beyond the cropped trial](docs/preprocessing.md#margin) that the filters see. Of
    # public data, it may pass the widest window, except in `nakanishi2015` and `liu2024`.
    margin: Annotated[float, Ge(0), Le(60)] = 0.0
    # Subtract from the EEG [what the EOG explains](docs/preprocessing.md#eog-regression), by a fit on the
    # training trials. It turns on `dataset.eog`, and is refused if a session's EOG is all flat.
    regress_eog: bool = False
    # [Your own](docs/methods.md#preprocessing-steps) functions or scikit-learn transformers.
    steps: list[Part] = field(default_factory=list)
    # Replace [bad channels](docs/preprocessing.md#bad-channels) by spherical splines. `true` takes those that
    # the files mark. A list adds others: `[T7]` for everyone, `[3:T7]` for subject 3. It needs four
    # electrodes with known places, as does the Laplacian.
    interpolate: Annotated[list[str], MinLen(1)] | bool = False
    # Remove the [eyes' components](docs/preprocessing.md#ica), known by the frontal channels or by the EOG.
    # The frontal traces are the Fp row (else AF), and F7 less F8 (else another pair). The fit is from 1 to 30
    # Hz, with up to 20 components and 60,000 samples, and comes before rejection.
    ica: Literal["none", "frontal", "eog"] = "none"
    # Hz, as in `50` or `[50,100]`. The steady hum is fitted and subtracted, so that it does not ring at a
    # trial's ends. Then comes an IIR notch at the trials' own rate, which follows `causal` and `margin`.
    notch: Positive | Annotated[list[Positive], MinLen(1)] | None = None
    # After `band`, subtract the mean of these seconds from the cue, as in `[-0.2,0]`. They must lie within
    # the data set's window. If they lie outside `crop`, the filters see them too.
    baseline: tuple[float, float] | None = None
    # `average`, `laplacian` (in µV/cm²), or EEG channels such as `Cz` or `[M1,M2]`, which stay.
    reference: Annotated[str, MinLen(1)] | Annotated[list[str], MinLen(1)] | None = None
    # [Reject](docs/preprocessing.md#rejection) training trials that span more microvolts, peak to peak, in
    # any channel. Under the Laplacian, they are judged against the average reference. Validation trials are
    # drawn afterwards.
    reject: Positive | None = None
    reject_test: bool = False  # Reject test trials too.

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
    """A model's file changes these defaults to [its recipe](docs/reference/models.md).

    A classical decoder reads only `selection`, the two `validation_` keys, `class_weighted`, and a `monitor`
    other than `loss`, for a search.
    """

    max_epochs: Count = 100  # Passes through the training trials.
    # Lower `max_epochs` to the whole epochs that this many batches make, one at least. It gives a large
    # training set fewer epochs.
    max_steps: Count | None = None
    batch_size: Count = 32  # Examples in a step.
    optimizer: Literal["adam", "adamw", "sgd"] | Part = "adam"  # One of torch's by name, or your own.
    lr: Positive = 1e-3  # The learning rate, before any schedule.
    beta1: Annotated[float, Ge(0), Lt(1)] = 0.9  # The decay of Adam's first moment, or SGD's momentum.
    beta2: Share = 0.999  # The decay of Adam's second moment.
    weight_decay: Weight = 0.0  # An L2 penalty, which `adamw` decouples from the gradient.
    # `cosine` falls to `min_lr` over `max_epochs`. `step` falls to a tenth after 60% of them. `plateau`
    # halves the rate after `plateau_epochs` without a lower validation loss, or training loss if nothing
    # validates.
    schedule: Literal["constant", "cosine", "plateau", "step"] | Part = "constant"
    # The rate rises in equal steps over these, and the schedule runs over the rest.
    warmup_epochs: Annotated[int, Ge(0)] = 0
    plateau_epochs: Count = 5  # How long `schedule=plateau` waits.
    min_lr: Weight = 0.0  # No schedule goes below this rate.
    # Which weights are tested. `last`: those of the last epoch, trained on all training trials. `validation`:
    # those of the best epoch on the validation trials. `two_stage`, as in FBCNet: that epoch's weights,
    # optimiser and rate are restored, and training goes on with the validation trials included, until their
    # loss falls below the first stage's last training loss. No value selects on test data.
    selection: Literal["last", "validation", "two_stage"] = "last"
    validation_fraction: Share = 0.2  # The share of the training side that validates.
    # The last `trials` of each training subject and class validate, or the last training `subjects`.
    validation_split: Literal["trials", "subjects"] = "trials"
    # What selects the epoch: `loss` or any [metric](docs/reports.md#metrics). Equal scores go to the lower
    # loss.
    monitor: str | Part = "accuracy"
    patience: Count | None = None  # Stop after this many epochs without a better monitored score.
    # The limit of the second stage of `two_stage`, if that is below `max_epochs`.
    second_stage_epochs: Count = 600
    loss: Part | None = None  # In place of cross-entropy.
    # The share of each label that is spread over all classes.
    label_smoothing: Annotated[float, Ge(0), Lt(1)] = 0.0
    # Weigh the loss, or a classical decoder's classifier, by inverse class frequency.
    class_weighted: bool = False
    # The weight of R-Drop: the mean of both KL divergences between two dropout passes, averaged over the
    # batch.
    rdrop: Weight = 0.0
    # `cutmix` is ST-GF's same-class CutMix. `recombine` adds trials made from segments of the batch's trials
    # of one class, and `recombine_only` leaves out the real ones. `mixup` blends trials and their labels.
    # `mirror` swaps left and right channels and classes in half the trials. A list acts in order.
    augmentation: Augmentation | Part | list[Augmentation | Part] = "none"
    mixup_alpha: Positive = 0.2  # `mixup` draws its shares from Beta(alpha, alpha).
    # Synthetic batches per step. `recombine` adds them to the real batch; `cutmix` and `recombine_only`
    # replace it.
    copies: Count = 1
    segments: Count = 8  # How many pieces a recombined trial has.
    # Record test accuracy after each epoch, for the [optimism gap](docs/reports.md). It changes no
    # prediction.
    track_test: bool = False
    # Train this many networks, each validated on its own fold, and let them
    # [vote](docs/experiments.md#vote).
    vote: Annotated[int, Ge(1), Le(100)] = 1
    # How a subject's own trials [join the others'](docs/transfer.md#methods), under `protocol=transfer` or
    # `calibration`. `finetune` keeps the standardisation of pretraining, and `track_test` follows its
    # fine-tuning only. An epoch of `balanced` goes through the others' trials, and draws the subject's with
    # replacement.
    transfer: Literal["finetune", "pool", "balanced"] = "finetune"
    # Of fine-tuning, as far as `max_epochs` and `max_steps` allow. 0 tests the other subjects' network as it
    # is.
    finetune_epochs: Annotated[int, Ge(0)] = 30
    finetune_lr: Positive | None = None  # The rate of fine-tuning. `null` is 0.3 × `lr`.
    # After fitting, [follow the unlabelled test trials](docs/transfer.md#without-labels). Every output marks
    # it. `entropy` minimises the mean entropy of the last 8 answers less the entropy of their mean, at
    # temperature 2, as in T-TIME (doi:10.1109/TBME.2023.3303289). Unlike its authors' code, it has no
    # dropout, batch statistics, new alignment or ensemble.
    adaptation: Literal["none", "batch_norm", "entropy"] = "none"
    # Each test trial has a weight of 1 / this in the batch norms' statistics. One whose spread is over 16
    # times their variance counts as if at that limit.
    adaptation_trials: Annotated[int, Ge(2)] = 64
    # The rate of `adaptation=entropy`. T-TIME's is ten times the default, and made the probabilities far more
    # overconfident on 2b.
    adaptation_lr: Positive = 1e-4
    # [Lightning's or your own](docs/methods.md#lightning), each under a name that you choose.
    callbacks: dict[str, Part] = field(default_factory=dict)
    # [Start from](docs/methods.md#pretrained-weights) a checkpoint, a unit, a decoder or a Hugging Face name.
    pretrained: str | None = None
    # [Patterns](docs/methods.md#pretrained-weights) of the layers that stay as they are.
    freeze: list[str] = field(default_factory=list)
    # Rates by such patterns, as in `{final_layer:0.01}`.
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
    """The arguments of Lightning's Trainer that can be set. Any other is refused, with the setting to use.

    Only the first three enter a unit's key, so a stored unit is not trained again for the rest.
    """

    gradient_clip_val: Weight | None = None  # Clip the gradients at this size.
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"  # By their joint norm, or value by value.
    accumulate_grad_batches: Count = 1  # Batches in a step of the optimiser.
    profiler: Literal["simple", "advanced", "pytorch"] | None = None  # One of Lightning's profilers.
    detect_anomaly: bool = False  # Have autograd name the operation that first gives NaN.
    enable_progress_bar: bool = False  # Show Lightning's own bar.
    enable_model_summary: bool = False  # Print Lightning's table of layers.


STEERING = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches")  # the rest only watch


@dataclass
class SlurmSettings:
    """Under [`hardware=slurm`](docs/cluster.md). None changes a unit's key.

    Resources are per task: one element of a job array, which trains one or more units.
    """

    partition: str | None = None  # `null` is the cluster's default.
    account: str | None = None  # `null` is the cluster's default.
    gpus: Annotated[int, Ge(0)] = 0  # As `--gres=gpu:N`. A task that was given a GPU and finds none fails.
    cpus: Count | None = None  # `null` is `hardware.threads` for each worker.
    # `null` is the cluster's default, which is often too little for PyTorch.
    memory_gb: Positive | None = None
    minutes: Count = 240  # A task's time limit.
    max_timeouts: Annotated[int, Ge(0)] = 10  # How often a task that runs out of time is requeued.
    # The most tasks of this command that run at once, for each set of resources.
    max_parallel: Count | None = None
    # `null` is as many as a task trains at once. Raise it for short units, since a task spends seconds on
    # imports.
    units_per_task: Count | None = None
    wait: bool = True  # `false` returns once the tasks are queued.
    # Other long options of `sbatch`, as in `+hardware.slurm.options.qos=long` or
    # `+hardware.slurm.options.gres=gpu:a100:1`. A flag takes `true`.
    options: dict[str, Any] = field(default_factory=dict)
    # Shell lines that run before a task: `"hardware.slurm.setup=['module load cuda']"`.
    setup: list[str] = field(default_factory=list)


@dataclass
class HardwareSettings:
    """`threads`, `precision` and `fast_paths` change rounding, and so are part of a unit's key."""

    name: str = "auto"
    # `cuda:1` uses that GPU alone, counted within `CUDA_VISIBLE_DEVICES`.
    device: Literal["auto", "cpu", "cuda"] | OneGpu = "auto"
    # Processes that train at once. `null` is one per core, or `workers_per_gpu` for each GPU as far as the
    # cores go; on the CPU, a unit that would be alone in the last round then starts a round early. With 1,
    # training stays in the main process.
    workers: Count | None = None
    workers_per_gpu: Count = 3  # Processes that share a card.
    # Units that [take turns in one worker](docs/cluster.md#many-units-on-one-card), on torch's 32 streams.
    # `null` is 1, or with `graphs` up to 8 as memory allows.
    units_per_worker: Annotated[int, Ge(1), Le(32)] | None = None
    # On a GPU, replay steps and validation as [CUDA graphs](docs/cluster.md#cuda-graphs).
    graphs: bool = False
    # Per worker. More help only when there are fewer units than cores, and the CPU's
    # [fused kernels](docs/performance.md) use one in any case.
    threads: Count = 1
    # Mixed precision; `float16` needs a GPU. Evaluation, FFTs and log-variances stay in float32.
    precision: Literal["float32", "bfloat16", "float16"] = "float32"
    deterministic: bool = True  # Ask CUDA for [deterministic kernels](docs/cluster.md#gpus).
    fast_paths: bool = True  # `false` uses every layer's [plain form](docs/performance.md).
    # A fold up to this size is copied to the device, and a larger one is streamed from the cache. `null` is
    # 0.5 on the CPU, and on a GPU [what a worker's share allows](docs/cluster.md#memory).
    resident_gb: Weight | None = None
    checkpoint_seconds: Weight = 60.0  # The least time between checkpoints, which are written between epochs.
    slurm: SlurmSettings | None = None

    @property
    def needs_gpu(self) -> bool:
        return self.device.startswith("cuda")


ROUNDING = ("threads", "precision", "fast_paths")  # the hardware settings that can change a result


@dataclass
class LoggerSettings:
    """These are for [`logger=wandb`](docs/sweeps.md#dashboards), and `tensorboard` takes `name` alone.

    An experiment that was mirrored before keeps the project, entity, group and name that it had, unless they
    are set.
    """

    kind: Literal["local", "wandb", "tensorboard"] = "local"
    project: str | None = None  # `null` is `WANDB_PROJECT`, or else `mibci`.
    entity: str | None = None  # The team or user that owns the project. `null` is your default team.
    group: str | None = None  # `null` is `WANDB_RUN_GROUP`, or else the sweep that first ran the experiment.
    # Write W&B's files and send nothing, as `WANDB_MODE=offline` and `wandb offline` do.
    offline: bool = False
    # Of the run, or of its folder for TensorBoard. `null` is `WANDB_NAME`, or else as in
    # `dssicnn/bciciv2a/loso lr=0.001`.
    name: str | None = None
    # Added to `WANDB_TAGS`, to those given before, and to mibci's own.
    tags: list[str] = field(default_factory=list)


@dataclass
class Settings:
    model: dict[str, Any]
    dataset: dict[str, Any]
    protocol: dict[str, Any]
    preprocess: PreprocessSettings = field(default_factory=PreprocessSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    trainer: dict[str, Any] = field(default_factory=dict)  # those of TrainerSettings that are changed
    # Each fold is trained once per seed. `0,1,2` and `range(0,3)` are lists too. Seeds do not change the
    # splits.
    seeds: Annotated[list[Seed], MinLen(1)] = field(default_factory=lambda: [0])
    hardware: HardwareSettings = field(default_factory=HardwareSettings)
    logger: LoggerSettings = field(default_factory=LoggerSettings)
    # Of public data. `null` is `MNE_DATA`, from the environment or MNE's config, or else `~/mne_data`.
    data_dir: str | None = None
    # Of cut trials. `null` is `MIBCI_CACHE_DIR`, or else the user's cache folder.
    cache_dir: str | None = None
    output_dir: str = "outputs"  # The [store](docs/stored-format.md). Many experiments can share one.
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
