"""`mibci bundle`: a study as one archive for reviewers, and the check of one.

Only what is named here goes in. Weights, fitted preprocessing, pickles and `explain/` derive from signals.
"""

import json
import re
import shlex
import shutil
import sys
import zipfile
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from jinja2 import Environment, StrictUndefined

from mibci.atomic import written_aside
from mibci.errors import UserError
from mibci.news import say
from mibci.report import Report, table_files, write_report
from mibci.report.content import build_report
from mibci.report.options import OPTIONS, Options
from mibci.results.description import name_of
from mibci.results.table import one_line
from mibci.store import audits
from mibci.store.calls import stored_calls
from mibci.store.provenance import version_text
from mibci.store.redaction import Anonymiser, is_local_path, mapped, user_name
from mibci.store.searches import TRIAL, stored_searches
from mibci.store.soundness import FORMAT, sound_records
from mibci.store.units import CURVE, PREDICTIONS, RECORD, Store, StoredUnit
from mibci.units.own_code import sources
from mibci.user_modules import search_also

Record = dict[str, Any]
_STORE = "outputs"
_CODE = (".py", ".ipynb", ".sh", ".yaml", ".yml", ".toml", ".md", ".tex")  # a .txt or .csv may be a recording
_PRIVATE = re.compile(r"[+~]*(logger\b|hardware\.slurm\.|data_dir=|cache_dir=)")  # they change no result
_USUAL_WORDS = re.compile("(?i)subject|subj|sub|participant|patient|control|pilot|user")
_MOST_BYTES, _MOST_CODE_BYTES = 10**10, 10**8
_NUMBER = re.compile(rb"\d\.\d{10,}(e[-+]\d+)?")


def write_bundle(store: Store, archive: Path | None, options: Options, include: Sequence[Path] = ()) -> Path:
    """Its report is made from the bundled records, so that they are sure to suffice."""
    archive = archive or Path(f"{store.root.resolve().name}.zip").absolute()
    if archive.suffix != ".zip" or archive.is_dir():
        raise UserError(f"A bundle is a ZIP file, and {archive} cannot be one. Name one such as study.zip.")
    if archive.exists() and not _is_bundle(archive):
        raise UserError(f"{archive} exists and is no bundle, so it is left as it is. Choose another name.")
    options, further = options.or_last(store), dict(map(_read_code, include))
    if (metric := options.metric_name) == "(unnamed)":
        raise UserError("Reviewers must be able to name the metric. Give a function that is in a module.")
    with TemporaryDirectory() as scratch:
        folder, study = Path(scratch), _Study(store)
        copy = study.copy_to(folder / _STORE)
        hidden = study.hidden.text
        names = {hidden(row): name for row, name in options.names.items()}
        options = Options(options.reference and hidden(options.reference), metric, names)
        report = write_report(copy, **vars(options))
        if options.runs_code:
            further |= sources([str(metric).rpartition(".")[0]])
        code = study.code(further)
        texts = {f"code/{name}": text for name, text in code.items()}
        texts |= {"settings.yaml": study.settings(), "README.md": study.readme(archive.stem, options, code)}
        for name, text in texts.items():
            _write(folder / name, text)
        _pack(folder, archive)
    _warn(report, study, texts)
    return archive


def check_bundle(archive: Path, *, trust_code: bool = False) -> list[str]:
    """Make its report's tables again from its records. Returns their files, all of which are the same."""
    if not archive.is_file() or not _is_bundle(archive):
        raise UserError(f"{archive} is not a whole archive of `mibci bundle`.")
    with TemporaryDirectory() as scratch, zipfile.ZipFile(archive) as packed:
        if sum(member.file_size for member in packed.infolist()) > _MOST_BYTES:
            raise UserError(f"{archive} unpacks to over {_MOST_BYTES // 10**9} GB, which is the limit.")
        try:
            packed.extractall(scratch)
        except Exception as error:  # each kind of damage has an exception of its own
            raise UserError(f"{archive} cannot be unpacked ({error}).") from error
        (kept,) = Path(scratch).glob(f"*/{_STORE}/report/{OPTIONS}")
        options = Options.read(kept)
        if options.runs_code and not trust_code:
            raise UserError(
                f"Its tables are of the authors' own metric, {one_line(str(options.metric))}. Read that in "
                "the archive's code/, and add --trust-code to run it."
            )
        before = sys.path.copy()
        try:
            search_also(*[kept.parents[2] / "code"] * options.runs_code)
            again = table_files(build_report(Store(kept.parents[1]), **vars(options)))
        finally:
            sys.path[:] = before
        if others := [name for name, content in again.items() if not _same(kept.parent / name, content)]:
            raise UserError(
                f"{', '.join(others)} in {archive} did not come out the same from its predictions. If its "
                f"README.md names another version than this {version_text()}, try that."
            )
    return list(again)


def _same(path: Path, content: bytes) -> bool:
    """Another machine may round the last digits of a CSV file otherwise."""

    def rounded(text: bytes) -> bytes:
        return _NUMBER.sub(lambda number: b"%.9g" % float(number[0]), text)

    return path.is_file() and rounded(path.read_bytes()) == rounded(content)


def _is_bundle(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as packed:
            return [name.partition("/")[2] for name in packed.namelist()].count(
                f"{_STORE}/report/{OPTIONS}"
            ) == 1
    except (zipfile.BadZipFile, OSError):
        return False


class _Study:
    """A store's records, and their copies without what is private."""

    def __init__(self, store: Store) -> None:
        self.store, self.units, self.experiments = store, store.units(), store.experiments()
        if not self.units:
            raise UserError(f"{store.root} holds no finished unit, so there is nothing to bundle.")
        keys = {experiment["key"] for experiment in self.experiments}
        self.calls = [c for c in stored_calls(store) if not c["experiments"] or keys & {*c["experiments"]}]
        texts = {word.rpartition("=")[2].strip("'\"") for call in self.calls for word in call["command"]}
        for record in (*self.experiments, *(unit.record for unit in self.units)):
            mapped(record["settings"], lambda text: texts.add(text) or text)  # type: ignore[func-returns-value]
        origins = {text for unit in self.units for text in unit.record["data"]["origin"].values()}
        elsewhere = (text for text in origins if isinstance(text, str) and re.match(r"/|\w:", text))
        self.hidden = Anonymiser(
            [*filter(is_local_path, texts), *elsewhere, str(store.root), f"{Path.cwd()}/*"]
        )

    def copy_to(self, root: Path) -> Store:
        for name, record in self._records():
            _write(root / name, json.dumps(self.hidden.record(record), indent=1))
        for unit in self.units:
            for path in filter(Path.is_file, (unit.folder / name for name in (PREDICTIONS, CURVE))):
                shutil.copyfile(path, root / "units" / unit.key / path.name)
        for findings in audits.stored_audits(self.store):
            folder = findings.folder(self.store)
            self._copy_derived(folder / "summary.txt", [*folder.glob("*.csv"), folder / audits.FIGURE], root)
        for page in self._published():
            endings = ("csv", "verdicts.csv", "tex", "png", "svg")
            self._copy_derived(page, [page.with_name(f"{page.stem}.{ending}") for ending in endings], root)
        return Store(root)

    def _records(self) -> Iterator[tuple[str, Record]]:
        yield from ((f"units/{unit.key}/{RECORD}", _without_signal(unit)) for unit in self.units)
        yield from ((f"experiments/{record['key']}.json", record) for record in self.experiments)
        yield from ((f"searches/{s.record['key']}.json", s.record) for s in stored_searches(self.store))
        for findings in audits.stored_audits(self.store):
            yield f"audit/{findings.key}/{audits.RECORD}", {"format": FORMAT, "findings": vars(findings)}
        replays = sound_records(sorted(self.store.root.glob("replays/[!.]*.json")), dict, "It is left out.")
        yield from ((f"replays/{path.name}", record) for path, record in replays.items())
        for key in (path.parent.name for path in sorted(self.store.root.glob("work/*/failure.json"))):
            if failure := self.store.failure(key):
                yield f"work/{key}/failure.json", failure | {"format": FORMAT, "details": ""}

    def _published(self) -> list[Path]:
        pages = (page for top in ("tables", "merged") for page in self.store.root.glob(f"{top}/**/*.md"))
        return sorted(page for page in pages if page.with_suffix(".csv").is_file())

    def _copy_derived(self, page: Path, others: Sequence[Path], root: Path) -> None:
        """A path cannot be taken out of a picture or of LaTeX, so those go in only if the page has none."""
        said = page.read_text("utf-8", "replace") if page.is_file() else ""
        for path in filter(Path.is_file, [page, *others]):
            target = root / path.relative_to(self.store.root)
            if path == page or path.suffix == ".csv":
                _write(target, self.hidden.text(path.read_bytes().decode("utf-8", "replace")))
            elif self.hidden.text(said) == said:
                shutil.copyfile(path, target)

    def code(self, further: dict[str, str]) -> dict[str, str]:
        """The last state of each file that ran. Earlier ones are numbered by their command."""
        code: dict[str, str] = {}
        for number, call in reversed(list(enumerate(self.calls, 1))):
            for name, text in call["code"].items():
                if code.setdefault(name, text) != text:
                    code[f"earlier/{number}/{name}"] = text
        for name, text in further.items():
            if code.setdefault(name, text) != text:
                code[f"later/{name}"] = text
        return {name: self.hidden.text(text, python=name.endswith(".py")) for name, text in code.items()}

    def settings(self) -> str:
        listed = [
            {"experiment": _name(e), "subjects": e["subjects"], "seeds": e["seeds"], **e["settings"]}
            for e in sorted(self.experiments, key=_name)
        ]
        return yaml.safe_dump_all(self.hidden.record(listed), sort_keys=False, allow_unicode=True)

    def _typed(self, call: Record, config_dir: str) -> list[str]:
        words = (part for word in call["command"] for part in re.split(r"(?<=^--config-dir)=", word))
        return [
            config_dir if before in ("--config-dir", "-cd") else self.hidden.text(word)
            for before, word in pairwise(["", *words])
            if not _PRIVATE.match(word)
        ]

    def _merges(self) -> Iterator[list[str]]:
        """For each paper's table: from the predictions if its command is known, else from its CSV file."""
        asked = [self._typed(c, "code") for c in self.calls if c["command"][:2] == ["mibci", "reproduce"]]
        for page in self._published():
            top, _, name = page.relative_to(self.store.root).with_suffix("").as_posix().partition("/")
            own = [words for words in asked if top == "tables" and {name, name.partition("/")[0]} & {*words}]
            if own:
                yield [*own[-1], "--merge", _STORE]
            else:
                yield ["mibci", "reproduce", name, "--merge", f"{_STORE}/{top}/{name}.csv"]

    def unrecorded(self) -> list[str]:
        """The experiments that came from a notebook, or from an earlier release."""
        known = {key for call in self.calls if call["command"] for key in call["experiments"]}
        names = (_name(e) for e in self.experiments if e["key"] not in known and not e.get(TRIAL))
        return sorted({one_line(self.hidden.text(name)) for name in names})

    def readme(self, name: str, options: Options, code: dict[str, str]) -> str:
        versions: dict[str, set[str]] = {}
        for run in (unit.record["run"] for unit in self.units):
            found = run["versions"] | {"mibci's commit": run["commit"], "platform": run.get("platform")}
            for library in filter(found.get, found):
                versions.setdefault(library, set()).add(found[library])
        jinja = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
        return jinja.from_string(files(__package__).joinpath("bundle.md").read_text("utf-8")).render(
            name=one_line(name),
            version=version_text(),
            code=code,
            own_metric=options.runs_code and options.metric,
            report_command=_line(["mibci", "report", _STORE, *options.flags]),
            published=dict.fromkeys(_line([*words, "--out", "again"]) for words in self._merges()),
            commands=dict.fromkeys(_line(self._typed(call, ".")) for call in self.calls if call["command"]),
            unrecorded=self.unrecorded(),
            versions={library: sorted(found) for library, found in versions.items()},
        )


def _without_signal(unit: StoredUnit) -> Record:
    """Electrodes' positions give the shape of a head, and the digests of single trials serve no table."""
    record = unit.record
    data: Record = {key: value for key, value in record["data"].items() if key != "people"} | {
        "trained_on": []
    }
    sums = {name: total for name, total in record["checksums"].items() if name in (PREDICTIONS, CURVE)}
    return record | {"signal": record["signal"] | {"positions": None}, "data": data, "checksums": sums}


def _name(experiment: Record) -> str:
    return name_of(experiment["settings"], experiment["recipe"])


def _line(words: Sequence[str]) -> str:
    return one_line(shlex.join(words))


def _read_code(path: Path) -> tuple[str, str]:
    """Of a notebook only the cells' text, since its outputs may show signals."""
    if path.suffix not in _CODE:
        raise UserError(
            f"{path} is left out, as it could hold EEG. A bundle includes {', '.join(_CODE)} files."
        )
    if not path.is_file() or path.stat().st_size > _MOST_CODE_BYTES:
        raise UserError(f"{path} is not a file of at most {_MOST_CODE_BYTES // 10**6} MB.")
    try:
        text = path.read_text("utf-8-sig")
        if path.suffix != ".ipynb":
            return path.name, text
        cells = [cell["source"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        return f"{path.name}.py", "\n\n".join(f"# %%\n{''.join(cell)}" for cell in cells) + "\n"
    except (ValueError, LookupError, TypeError) as error:
        raise UserError(f"{path} cannot be read ({error}). Save it again, as UTF-8.") from error


def _write(path: Path, text: str) -> None:
    if ".." in path.parts:
        raise UserError(
            f"A record of the store names {one_line(path.name)} outside its folder. It is damaged."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode("utf-8", "backslashreplace"))


def _pack(folder: Path, archive: Path) -> None:
    """With no times or owners, so that one study gives one archive."""
    with written_aside(archive) as aside, zipfile.ZipFile(aside, "w") as packed:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            member = zipfile.ZipInfo(f"{archive.stem}/{path.relative_to(folder).as_posix()}")
            member.external_attr = 0o100644 << 16
            packed.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED)


def _may_be_a_name(subject: str) -> bool:
    """Unless it is a number with a short code or a usual word."""
    return not re.search(r"\d", subject) or bool(re.search(r"[^\W\d_]{3}", _USUAL_WORDS.sub(" ", subject)))


def _warn(report: Report, study: _Study, texts: dict[str, str]) -> None:
    if unrecorded := study.unrecorded():
        say(
            f"Note: {len(unrecorded)} experiment(s) have no recorded command. Add a notebook with --include. "
            "For a run of an earlier release, repeat its command, which records it and trains nothing."
        )
    subjects = {subject for section in report.sections for subject in section.condition.subjects}
    if named := sorted(subject for subject in subjects if _may_be_a_name(subject)):
        say(
            f"Note: subjects keep their names, such as '{one_line(named[0])}'. See that they identify nobody."
        )
    user = user_name()
    if user and (
        left := [name for name, text in texts.items() if re.search(rf"\b{re.escape(user)}\b", text)]
    ):
        say(f"Note: your user name, {user}, is a word in {', '.join(left)}.")
