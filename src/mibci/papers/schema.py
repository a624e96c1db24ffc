"""What a table's YAML file holds. docs/tables.md describes each key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Literal, get_args

from annotated_types import MinLen

from mibci.errors import UserError, unknown_choice
from mibci.papers.published import Published, parse_published
from mibci.settings import Share

Rate = Literal["accuracy", "window_accuracy", "f1", "positive_f1"]
Cost = Literal["parameters", "mflops", "weights_kb", "epoch_seconds"]
RATES: tuple[str, ...] = get_args(Rate)
COSTS: tuple[str, ...] = get_args(Cost)
Place = tuple[str, str, str, str | None]  # row, column, score, and the subject if the value is one subject's

_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\[[^\[\]]*\]|\S)+""")
_NOT_RUN = re.compile(r"not run(?: \((.*)\))?")


def words_of(overrides: str) -> list[str]:
    """Split at spaces, except inside quotes and flat lists."""
    return _WORD.findall(overrides)


@dataclass(kw_only=True)
class Table:
    """Rows are what is compared, and columns the conditions. Each pair is one experiment."""

    title: str
    paper: str = ""
    overrides: str = ""
    rows: Annotated[dict[str, str], MinLen(1)]
    columns: Annotated[dict[str, str], MinLen(1)] = field(default_factory=lambda: {"": ""})
    extra: dict[str, dict[str, str]] = field(default_factory=dict)
    stand_in: list[str] = field(default_factory=list)
    scores: list[Literal[Rate, Cost, "subjects", "p"]] = field(default_factory=lambda: ["accuracy"])
    fractions: list[Rate] = field(default_factory=list)
    spread: Literal["subjects", "seeds", "folds"] = "subjects"
    reference: str | None = None
    test: Literal["wilcoxon", "paired_t"] = "wilcoxon"
    stars: list[Share] = field(default_factory=list)
    plot: Literal["lines", "bars", "cost"] | None = None
    published: dict[str, str | list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        _require("row under reference", filter(None, [self.reference]), self.rows)
        _require("row under published", self.published, self.rows)
        _require("row under extra", self.extra, self.rows)
        _require("column under extra", (c for cells in self.extra.values() for c in cells), self.columns)
        if not self.scores or len(set(self.scores)) < len(self.scores):
            raise UserError("scores must name at least one score, and each once.")
        if (self.plot or {"subjects", "p"} & set(self.scores)) and not self.rates:
            raise UserError(f"plot, and the scores subjects and p, need one of {', '.join(RATES)} in scores.")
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

    @property
    def rates(self) -> list[str]:
        """The scores that need training. The first is the one shown per subject, plotted and given a p."""
        return [score for score in self.scores if score in RATES]

    @property
    def costs(self) -> list[str]:
        return [score for score in self.scores if score in COSTS]

    def scale(self, score: str) -> int:
        """From a proportion, or a cost, to what is shown."""
        return 1 if score in (*COSTS, *self.fractions) else 100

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
