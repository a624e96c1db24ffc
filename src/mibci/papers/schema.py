"""A table's YAML file: what it holds, and how it is found and read."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import yaml
from annotated_types import MinLen

from mibci.checking import build
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice
from mibci.folders import CONF, absolute
from mibci.metrics import METRICS, is_metric, named, require_built_in
from mibci.plain_text import aligned
from mibci.settings import Share

_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e-?\d+)?"
_VALUE = re.compile(rf"({_NUMBER}) ?([KM]?)(?: ?± ?({_NUMBER}))?(\**)")
_PREFIXES = {"": 1, "K": 1e3, "M": 1e6}
Rate = Literal["accuracy", "window_accuracy", "balanced_accuracy", "f1", "positive_f1"]
Cost = Literal["parameters", "mflops", "weights_kb", "epoch_seconds"]
Amount = Literal[
    "decision_seconds",
    "interval_seconds",
    "false_per_minute",
    "bits_per_minute",
    "bits_per_busy_minute",
    "min_inference",
    "mean_inference",
    "max_inference",
]
Replayed = Literal["decided", "decision_accuracy", "decision_balanced_accuracy", "decision_f1", Amount]
AMOUNTS: tuple[str, ...] = get_args(Amount)  # have a unit, and are no proportion
REPLAYED: tuple[str, ...] = get_args(Replayed)
RATES: tuple[str, ...] = (*get_args(Rate), *REPLAYED)
JUDGED = (*get_args(Rate), "auc", "kappa")  # a verdict's margin is a share of a scale that ends at 1
COSTS: tuple[str, ...] = get_args(Cost)
_HEADINGS = {
    "accuracy": "accuracy",
    "window_accuracy": "window accuracy",
    "f1": "macro F1",
    "positive_f1": "positive-class F1",
    "parameters": "parameters",
    "mflops": "multiply-adds (M)",
    "weights_kb": "weights (KB)",
    "epoch_seconds": "epoch (s)",
    "decided": "decided",
    "decision_accuracy": "right decisions",
    "decision_balanced_accuracy": "balanced right decisions",
    "decision_f1": "decisions' F1",
    "decision_seconds": "to decide (s)",
    "interval_seconds": "interval (s)",
    "false_per_minute": "false per min",
    "bits_per_minute": "bits/min",
    "bits_per_busy_minute": "bits/busy min",
    "min_inference": "min. inference (s)",
    "mean_inference": "mean inference (s)",
    "max_inference": "max. inference (s)",
}
Place = tuple[str, str, str, str | None]  # row, column, score, and the subject if the value is one subject's

_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\[[^\[\]]*\]|\S)+""")
_NOT_RUN = re.compile(r"not run(?: \((.*)\))?")


@dataclass(frozen=True)
class Published:
    text: str  # shown as it is, so that no digit is gained or lost
    value: float
    sd: float | None
    stars: str


def parse_published(text: str) -> Published | None:
    """'71.10 ± 15.19**', '4,028', '121.3 K' or '3.64e-5'. A dash is no value."""
    if (text := text.strip()) == "-":
        return None
    if not (match := _VALUE.fullmatch(text)):
        raise UserError(f"'{text}' is not a published value. Write it as 71.1, 71.1 ± 15.2**, 4,028 or -.")
    mean, prefix, sd, stars = match.groups()

    def number(digits: str) -> float:
        return float(digits.replace(",", "")) * _PREFIXES[prefix]

    return Published(text, number(mean), number(sd) if sd else None, stars)


def is_rate(score: str) -> bool:
    """Whether it needs training, and has a value for each subject."""
    return score in RATES or is_metric(score)


def is_percentage(score: str) -> bool:
    return score in RATES and score not in AMOUNTS


def words_of(overrides: str) -> list[str]:
    """Split at spaces, except inside quotes and flat lists."""
    return _WORD.findall(overrides)


@dataclass(kw_only=True)
class PaperTable:
    """Rows are what is compared, and columns the conditions. Each pair is one experiment."""

    title: str  # Shown in the list and above the table.
    paper: str = ""  # The source of the published values.
    overrides: str = ""  # For every cell, separated by spaces.
    # Each label and its overrides, or `""` for none, or `not run (reason)`.
    rows: Annotated[dict[str, str], MinLen(1)]
    # Each label and its overrides. `Group / Name` puts neighbours under one heading.
    columns: Annotated[dict[str, str], MinLen(1)] = field(default_factory=lambda: {"": ""})
    # By row and column, overrides for that cell alone.
    extra: dict[str, dict[str, str]] = field(default_factory=dict)
    stand_in: list[str] = field(default_factory=list)  # Data sets that take the place of the paper's own.
    # What each column shows: `accuracy`, `window_accuracy` or any other [metric](docs/reports.md#metrics);
    # `subjects` and `p`, for a column per subject and the test's p of the first of those; and the costs
    # `parameters`, `mflops` (millions of multiply-adds), `weights_kb` and `epoch_seconds`, as in
    # `mibci profile`. A table of costs alone stores no unit.
    scores: list[str] = field(default_factory=lambda: ["accuracy"])
    # [Replay the test trials](docs/decoders.md#replaying-a-recording), for further scores.
    # Such a table has no verdict. `cues` decodes each trial's own window, as do data that are not continuous.
    # `min_inference`, `mean_inference` and `max_inference` are seconds from the cut window to its answer.
    replay: Literal["cues"] | dict[Literal["step", "threshold", "dwell", "task"], float] | None = None
    # Scores that are shown, and published, from 0 to 1 and not in percent.
    fractions: list[Rate] = field(default_factory=list)
    # What ± is over. Each of the `folds` is scored on all its test trials together.
    spread: Literal["subjects", "seeds", "folds"] = "subjects"
    reference: str | None = None  # The row that the others are tested against.
    test: Literal["wilcoxon", "paired_t"] = "wilcoxon"  # That test, paired by subject.
    stars: list[Share] = field(default_factory=list)  # A star for each threshold that p is below.
    # With `lines`, the rows `m = 16` and `m = 32` make a panel `m`. `cost` is against `mflops` and
    # `parameters`.
    plot: Literal["lines", "bars", "cost"] | None = None
    # By row, a value for each score of each column, separated by `|`, with `-` for none. The scores of
    # subjects 1, 2, ... are separated by spaces. A list of such lines is joined. Quote a line that starts
    # with `-`.
    published: dict[str, str | list[str]] = field(default_factory=dict)
    # By row, the loss against the reference that the paper's text states, for each column: `2.4`, `over 1` or
    # `-`.
    losses: dict[str, str] = field(default_factory=dict)
    # Rows whose published value was scored by another method, and so gets no verdict.
    scored_differently: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # Shown below the table.

    def __post_init__(self) -> None:
        _require("row under reference", filter(None, [self.reference]), self.rows)
        _require("row under published", self.published, self.rows)
        _require("row under losses", self.losses, self.rows)
        _require("row under scored_differently", self.scored_differently, self.rows)
        _require("row under extra", self.extra, self.rows)
        _require("column under extra", (c for cells in self.extra.values() for c in cells), self.columns)
        names = dict.fromkeys([*METRICS, *RATES, *COSTS, "subjects", "p", "MODULE.FUNCTION"])
        _require("score", (score for score in self.scores if not is_metric(score)), names)
        if not self.scores or len(set(self.scores)) < len(self.scores):
            raise UserError("scores must name at least one score, and each once.")
        self._check_replay()
        if (self.plot or {"subjects", "p"} & set(self.scores)) and not self.rates:
            raise UserError(
                "plot, and the scores subjects and p, need one of accuracy, f1 and the like in scores."
            )
        if self.plot == "cost" and not {"parameters", "mflops"} <= set(self.scores):
            raise UserError("plot: cost needs parameters and mflops in scores.")
        if (self.stars or "p" in self.scores) and not self.reference:
            raise UserError(
                "stars and the score p need a reference: the row that the others are tested against."
            )
        self.stars = sorted(self.stars, reverse=True)
        self.values: dict[Place, Published] = {}
        for row, lines in self.published.items():
            self._read(row, (lines if isinstance(lines, str) else "|".join(lines)).split("|"))
        self.stated_losses = dict(self._read_losses())  # by row and column: the loss, and if it is the least

    @property
    def rates(self) -> list[str]:
        """The scores that need training. The first is the one shown per subject, plotted and given a p."""
        return [score for score in self.scores if is_rate(score)]

    @property
    def costs(self) -> list[str]:
        return [score for score in self.scores if score in COSTS]

    def scale(self, score: str) -> int:
        """From a proportion, or a cost, to what is shown."""
        return 100 if is_percentage(score) and score not in self.fractions else 1

    def heading(self, score: str) -> str:
        if score not in _HEADINGS and not is_percentage(score):
            return named(score).heading
        return (_HEADINGS.get(score) or named(score).label) + " %" * (self.scale(score) == 100)

    def digits(self, score: str) -> int:
        """After the point."""
        fine = (
            score in self.fractions
            or score.endswith("_inference")
            or (is_metric(score) and not named(score).unit)
        )
        return 4 if fine else 0 if score in ("parameters", "weights_kb") else 2

    def direction(self, score: str) -> int:
        """1 if higher is better, and -1 if lower is. 0 for a user's function, which a merge does not run."""
        if score in (*COSTS, *AMOUNTS):
            return 1 if score.startswith("bits") else -1
        return 0 if named(score).is_users else named(score).sign

    def why_not_run(self, row: str) -> str | None:
        """None if the row is run."""
        match = _NOT_RUN.fullmatch(self.rows[row].strip())
        return match and (match[1] or "")

    def overrides_of(self, row: str, column: str) -> list[str]:
        """Later words win."""
        parts = (
            self.overrides,
            self.columns[column],
            self.rows[row],
            self.extra.get(row, {}).get(column, ""),
        )
        return [word for part in parts for word in words_of(part)]

    def _check_replay(self) -> None:
        if (self.replay is None) != set(self.scores).isdisjoint(REPLAYED):
            raise UserError(f"replay and the scores of a replay need each other: {', '.join(REPLAYED)}.")
        if self.replay is not None and self.spread != "subjects":
            raise UserError("A replay's spread is over subjects. Leave out spread.")
        if isinstance(self.replay, dict):
            from mibci.decoding.continuous import Rule

            try:
                Rule(**{"step": None} | self.replay)  # type: ignore[arg-type]
            except UserError as error:
                raise UserError(str(error).replace("--", "replay.")) from None

    def _read_losses(self) -> Iterator[tuple[tuple[str, str], tuple[float, bool]]]:
        for row, line in self.losses.items():
            texts = [text.strip() for text in line.split("|")]
            if len(texts) != len(self.columns) or not self.reference:
                raise UserError(
                    f"losses needs a reference, and for '{row}' a value for each of the {len(self.columns)} "
                    "column(s), separated by |. Write 2.4, or 'over 1', or - where the paper has none."
                )
            for column, text in zip(self.columns, texts, strict=True):
                if loss := parse_published(text.removeprefix("over")):
                    yield (row, column), (loss.value, text.startswith("over"))

    def _read(self, row: str, texts: list[str]) -> None:
        places = [(column, score) for column in self.columns for score in self.scores]
        if len(texts) != len(places):
            raise UserError(
                f"published has {len(texts)} value(s) for '{row}', not {len(places)}: one for each score of "
                "each column, separated by |. Write - where the paper has none."
            )
        for (column, score), text in zip(places, texts, strict=True):
            found: dict[Place, str] = {(row, column, score, None): text}
            if score == "subjects":
                found = {(row, column, self.rates[0], str(n)): one for n, one in enumerate(text.split(), 1)}
            self.values |= {place: value for place, one in found.items() if (value := parse_published(one))}


def _require(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown_choice(what, name, known)


class _TextLoader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
    """Leaves every value as text, so that 65.60 keeps its zero and a row may be called No."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, count in Counter(str(key.value) for key, _ in node.value).items():
            if count > 1:
                raise UserError(f"'{key}' occurs twice. Rename or remove one.")
        return super().construct_mapping(node, deep)


def table_files(config_dir: Path | None = None) -> dict[str, Path]:
    """By name, such as dssicnn/table1: each paper's tables, then its figures. The user's replace ours."""
    if config_dir and not absolute(config_dir).is_dir():
        raise UserError(f"--config-dir {config_dir} is not a folder.")
    found = {
        path.relative_to(root / "table").with_suffix("").as_posix(): path
        for root in ([CONF, absolute(config_dir)] if config_dir else [CONF])
        for path in (root / "table").rglob("[!.]*.yaml")
    }
    names = sorted(natural_order(found), key=lambda name: (name.rpartition("/")[0], "/fig" in name))
    return {name: found[name] for name in names}


def read_table(path: Path) -> PaperTable:
    try:
        content = yaml.load(path.read_bytes(), _TextLoader)
        if not isinstance(content, dict):
            raise UserError("it must hold keys such as title and rows.")
        return build(PaperTable, content, "")
    except (UserError, yaml.YAMLError) as error:
        raise UserError(f"{path}: {' '.join(str(error).split())}") from error


def find_tables(
    name: str, config_dir: Path | None = None, metrics: Sequence[str] = ()
) -> dict[str, PaperTable]:
    """One table, or all of a paper's. `metrics` join the scores of those that train, unpublished."""
    for metric in (metric for metric in metrics if not is_metric(str(metric))):
        require_built_in(str(metric), "metric")
    files, name = table_files(config_dir), name.strip("/").removesuffix(".yaml")
    if chosen := [n for n in files if n == name or n.startswith(f"{name}/")]:
        tables = {n: read_table(files[n]) for n in chosen}
        for table in (table for table in tables.values() if table.rates):
            table.scores = list(dict.fromkeys([*table.scores, *metrics]))
        return tables
    if siblings := [n for n in files if n.partition("/")[0] == name.partition("/")[0]]:
        raise unknown_choice("table", name, siblings)
    raise unknown_choice("paper", name.partition("/")[0], dict.fromkeys(n.partition("/")[0] for n in files))


def listing(config_dir: Path | None = None) -> str:
    def title(path: Path) -> str:
        try:
            return read_table(path).title
        except UserError as error:
            return f"CANNOT BE READ. {error}"

    return aligned([[name, title(path)] for name, path in table_files(config_dir).items()], left=2)
