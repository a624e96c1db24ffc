"""Tables of measured figures, from the CSV files in docs/results."""

import csv
from operator import itemgetter
from pathlib import Path
from statistics import mean, stdev

from mibci.results.scores import grouped
from mibci.results.statistics import paired_test
from scripts.manual.markup import table

_RESULTS = Path(__file__).parents[2] / "docs/results"
Line = dict[str, str]


def lines_of(name: str) -> list[Line]:
    with (_RESULTS / f"{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def _points(value: str) -> str:
    return value and f"{float(value):z.2f}".replace("-", "\N{MINUS SIGN}")


def verdicts(*names: str) -> str:
    """Every claim on an accuracy that was measured. Of several tables, only the judged differences."""
    header = ["Claim", "Published", "Measured", "Difference or lead", "Best test epoch (!)", "Verdict"]
    rows = []
    for name in names:
        cells = [c for c in lines_of(f"tables/{name}") if c["score"] == "accuracy" and not c["subject"]]
        best = {(cell["row"], cell["column"]): cell["best_test_epoch"] for cell in cells}
        for claim in lines_of(f"tables/{name}.verdicts"):
            judged = claim["verdict"] != "no verdict"
            shown = (judged or claim["measured"]) if len(names) == 1 else (judged and claim["difference"])
            if claim["score"] != "accuracy" or not shown:
                continue
            value, setting = claim["kind"] == "value", claim["column"].partition(" / ")[0]
            text = claim["row"] if value else claim["claim"]
            ends = f" [{_points(claim['interval_low'])}, {_points(claim['interval_high'])}]"
            reason = f": {claim['reason']}" * (not value or not judged)
            rows.append(
                [
                    f"{setting}: " * (" / " in claim["column"] and len(names) == 1) + text,
                    _points(claim["published"]),
                    _points(claim["measured"]) * value,
                    _points(claim["difference"]) + ends * bool(claim["interval_low"]),
                    _points(best[claim["row"], claim["column"]]) if value else "",
                    claim["verdict"].capitalize()
                    + " ¶" * bool(judged and claim["model_departures"])
                    + reason,
                ]
            )
    return _filled(header, [row for at, row in enumerate(rows) if row not in rows[:at]])  # tables share cells


def plain(name: str) -> str:
    """A CSV file as it stands."""
    lines = lines_of(name)
    return table(list(lines[0]), (list(line.values()) for line in lines))


def percents(lines: list[Line], key: str = "accuracy") -> list[float]:
    return [100 * float(line[key]) for line in lines]


def by_model(name: str) -> dict[str, list[Line]]:
    """The subjects' lines of a report's subjects.csv, from the best model down. Empty without the file."""
    groups = grouped(lines_of(name), itemgetter("model")) if (_RESULTS / f"{name}.csv").exists() else []
    return {own[0]["model"]: own for own in sorted(groups, key=lambda own: -mean(percents(own)))}


def _spread(lines: list[Line]) -> str:
    return f"{mean(percents(lines)):.1f} ± {stdev(percents(lines)):.1f}" if lines else ""


def _marks(line: Line) -> str:
    return " †" * (line["alignment"] in ("past", "all")) + " §" * (line.get("adaptation", "none") != "none")


def _filled(header: list[str], rows: list[list[str]]) -> str:
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    return table([header[at] for at in used], ([row[at] for at in used] for row in rows))


def scores(name: str) -> str:
    """Each model's, with its paired test and its score on the rhythms alone."""
    tests = {t["model"]: float(t["p_holm"]) for t in lines_of(f"{name}-tests") if t["test"] == "paired_t"}
    rhythms, rows = by_model(f"{name}-rhythms"), []
    for model, own in by_model(name).items():
        p, best = tests.get(model), own[0]["best_test_epoch_accuracy"]
        rows.append(
            [
                f"`{model}`{_marks(own[0])}",
                _spread(own),
                "" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}",
                _spread(rhythms.get(model, [])),
                best and f"{mean(percents(own, 'best_test_epoch_accuracy')):.1f}",
            ]
        )
    return _filled(["Model", "Accuracy", "p", "Rhythms only", "Best test epoch (!)"], rows)


def own_decoders() -> str:
    """Both under protocol=transfer, with the uncorrected paired t test between them."""
    found = by_model("2b-moments") | by_model("2b-transfer")
    rows = []
    for alignment in ("train", "past"):
        pair = [found[f"{model} preprocess.alignment={alignment}"] for model in ("moments", "recommended")]
        by_subject = ({line["subject"]: float(line["accuracy"]) for line in own} for own in pair)
        p = paired_test(*by_subject, "paired_t").p
        rows.append([f"`{alignment}`{_marks(pair[0][0])}", *map(_spread, pair), f"{p:.3f}"])
    rows.append(["`past` †, rhythms only", _spread(lines_of("2b-moments-rhythms")), "", ""])
    return table(["`preprocess.alignment`", "`moments`", "`recommended`", "p"], rows)


def transfer() -> str:
    narrow = {"recommended preprocess.bands=[[7,15],[15,40]]": by_model("2b-transfer-bands")["recommended"]}
    rows = (
        [f"`{own[0]['protocol']}`", f"`{model.partition(' ')[2]}`{_marks(own[0])}", _spread(own)]
        for model, own in (narrow | by_model("2b-loso-sessions")).items()
    )
    return table(["Protocol", "Setting", "Accuracy"], rows)


def calibration() -> str:
    points = grouped(lines_of("2b-calibration"), itemgetter("trials"))
    header = ["Labelled trials", *(own[0]["trials"] for own in points)]
    return table(header, [["Accuracy †", *map(_spread, points)]])


def networks() -> str:
    cells = [c for c in lines_of("tables/networks/2b") if c["score"] == "accuracy" and c["p"]]
    header = ["Network", "Accuracy", "p against DPMS-Net", "Best test epoch (!)"]
    rows = (
        [
            cell["row"],
            f"{_points(cell['measured'])} ± {_points(cell['measured_sd'])}",
            f"{float(cell['p']):.3f}",
            _points(cell["best_test_epoch"]),
        ]
        for cell in cells
    )
    return table(header, rows)


_TASKS = {
    "2b": "BCI Competition IV 2b, in later sessions",
    "2b-loso": "2b, a new person",
    "physionet": "PhysioNet, a new person among 12",
}


def probes() -> str:
    def cell(line: Line) -> str:
        return line["accuracy"] and f"{percents([line])[0]:.1f}" + "\\*" * (float(line["p_holm"]) < 0.05)

    found = {task: lines_of(f"{name}-probes") for name, task in _TASKS.items()}
    header = ["Task", *(f"`{line['probe']}`" for line in lines_of("2b-probes"))]
    return table(header, ([task, *map(cell, lines)] for task, lines in found.items()))


def headline(*models: str) -> str:
    def cell(name: str, model: str) -> str:
        whole, rhythms = by_model(name)[model], by_model(f"{name}-rhythms")[model]
        return f"{mean(percents(whole)):.1f} ({mean(percents(rhythms)):.1f}){_marks(whole[0])}"

    rows = ([task, *(cell(name, model) for model in models)] for name, task in _TASKS.items())
    return table(["Left or right hand", *(f"`{model}`" for model in models)], rows)
