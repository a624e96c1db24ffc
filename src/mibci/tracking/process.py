"""Starts the mirror. In a process of its own, W&B can neither prompt, stall training nor disturb a result."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from mibci.atomic import write_json
from mibci.data.cohort import chosen_subjects, is_prepared
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.news import say
from mibci.settings import LoggerSettings, Settings
from mibci.store.audits import RECORD
from mibci.store.soundness import FORMAT
from mibci.store.units import Store
from mibci.tracking import BEHIND, SERVICES
from mibci.tracking.client import OFFLINE_MODES, offline_warning
from mibci.tracking.ledger import mirror_folder
from mibci.units.ingredients import cache_of, make_source
from mibci.units.unit import Experiment, TrialExperiment

# The client would apply these to every run of the process. What is wanted of them is in the request.
_ONE_RUN = (
    *("WANDB_RUN_ID", "WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_NAME", "WANDB_TAGS"),
    *("WANDB_SERVICE", "WANDB_RESUME", "WANDB_LAUNCH"),
)
_LONGEST_TAG = 64
_COMMAND = (sys.executable, "-P", "-u", "-X", "utf8", "-m", "mibci.tracking.mirror")
_SILENT_WAIT_SECONDS = 15
_said_ahead: set[str] = set()  # by a check of the login, for the mirror that follows not to repeat


@dataclass(frozen=True)
class AgentTrial(TrialExperiment):
    """What `wandb agent` has asked for. It goes to the run that the agent names."""

    order: dict[str, Any]


def _environment(**defaults: str) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name not in _ONE_RUN}
    return {"WANDB_ERROR_REPORTING": "false"} | defaults | inherited


def _tags(logger: LoggerSettings) -> list[str]:
    given = (tag.strip() for tag in [*logger.tags, *os.environ.get("WANDB_TAGS", "").split(",")])
    return list(dict.fromkeys(filter(None, given)))


def check_logger(logger: LoggerSettings) -> None:
    if logger.kind == "local" and logger.name:
        raise UserError(
            "logger.name names a run, and this logger shows none. Choose logger=wandb or logger=tensorboard, "
            "or in a logger file of your own write `kind: wandb`."
        )
    if logger.kind == "tensorboard" and not find_spec("tensorboard"):
        raise UserError("TensorBoard is not installed. Run `pip install tensorboard`.")
    if logger.kind == "wandb" and len(tag := max(_tags(logger), key=len, default="")) > _LONGEST_TAG:
        raise UserError(
            f"A tag has at most {_LONGEST_TAG} characters. Shorten '{tag}' in logger.tags or WANDB_TAGS."
        )


class MirrorProcess:
    """Mirrors the records at the given paths while it is entered. Leaving it waits for the last upload."""

    def __init__(
        self,
        store: Store,
        logger: LoggerSettings,
        experiments: Sequence[Path] = (),
        tables: Sequence[Path] = (),
        *,
        followed: Sequence[Path] = (),
        **more: Any,
    ) -> None:
        """`followed` are those of the experiments whose training the caller waits for.

        `more` may have the `sweep` that they are part of, and by each one's key the `labels` of its run.
        """
        self.service, self.folder = SERVICES[logger.kind], store.root / logger.kind
        self.request: dict[str, Any] = {
            "store": store.root,
            "logger": asdict(logger) | {"tags": _tags(logger)},
            "experiments": experiments,
            "tables": tables,
            "followed": followed,
            **more,
        }
        self.process: Any = None
        self.succeeded = False

    def __enter__(self) -> Self:
        if self.request["logger"]["kind"] == "wandb" and os.environ.get("WANDB_MODE") == "disabled":
            say("W&B: nothing is mirrored, as WANDB_MODE is disabled.")
            self.succeeded = True
            return self
        environment = _environment(
            WANDB_FINISH_TIMEOUT="120",  # the client would wait for ever
            WANDB_DATA_DIR=str(self.folder / "staged"),  # rather than in a home folder with a small quota
            WANDB_CACHE_DIR=str(self.folder / "cache"),
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / "mirror.log").open("a") as log:
            (self.folder / "mirror.log").touch()
            self.request["since"] = os.fstat(log.fileno()).st_mtime  # by the file system's own clock
            self.process = subprocess.Popen(
                _COMMAND,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                encoding="utf-8",
                errors="replace",
                start_new_session=True,  # so that it outlives Ctrl-C, and marks the runs that were cut short
            )
        self.relay = threading.Thread(target=self._relay, daemon=True)
        self.relay.start()
        with suppress(BrokenPipeError):
            print(json.dumps(self.request, default=str), file=self.process.stdin, flush=True)
        return self

    def __exit__(self, *error: object) -> None:
        if self.process is None:
            return
        with suppress(BrokenPipeError):
            self.process.stdin.close()
        try:
            try:
                self.process.wait(_SILENT_WAIT_SECONDS)
            except subprocess.TimeoutExpired:
                say(f"{self.service}: still at work. Ctrl-C stops it, and `mibci sync` does the rest later.")
            self.succeeded = self.process.wait() == 0
        finally:
            self.process.kill()
        self.relay.join(5)
        if self.process.returncode not in (0, BEHIND):
            log = self.folder / "mirror.log"
            say(f"Warning: the {self.service} mirror stopped; see {log}. No result is lost.")

    def _relay(self) -> None:
        with self.process.stdout as lines:
            for line in map(str.rstrip, lines):
                if line in _said_ahead:
                    _said_ahead.remove(line)
                else:
                    say(line)


def login_trouble() -> str:
    """Asks the server. Why it will not have us and the remedy; nothing if it will, or W&B is set offline."""
    answer = subprocess.run(
        [*_COMMAND, "login"], capture_output=True, env=_environment(), encoding="utf-8", errors="replace"
    )
    last_words = answer.stderr.strip().rpartition("\n")[2]
    return f"its client stopped ({last_words})" if answer.returncode else answer.stdout.strip()


def check_login_before_fetching(jobs: Sequence[Settings]) -> None:
    """The mirror can start only once the data is cut, which may take hours. Warn before that."""
    for job in jobs:
        check_logger(job.logger)
    if os.environ.get("WANDB_MODE") in (*OFFLINE_MODES, "disabled"):
        return
    online = (job for job in jobs if job.logger.kind == "wandb" and not job.logger.offline)
    by_data = {(repr(job.dataset), job.cache_dir): job for job in online}
    if any(map(_lacks_trials, by_data.values())) and (trouble := login_trouble()):
        say(warning := offline_warning(trouble))
        _said_ahead.add(warning)


def _lacks_trials(settings: Settings) -> bool:
    with suppress(UserError):  # which planning reports
        source = make_source(settings)
        return not all(
            is_prepared(source, subject, cache_of(settings)) for subject in chosen_subjects(source)
        )
    return False


def _record_of(store: Store, key: str) -> Path:
    return store.root / "experiments" / f"{key}.json"


@contextmanager
def mirrored(experiments: Sequence[Experiment], sweep: str | None = None) -> Iterator[None]:
    """Follow those that have a logger, which must have been noted or audited in their stores."""
    groups: dict[tuple[str, str], dict[str, Experiment]] = {}
    for experiment in experiments:
        if (settings := experiment.settings).logger.kind != "local":
            shared = replace(settings.logger, name=None, tags=[])
            groups.setdefault((settings.output_dir, repr(shared)), {})[experiment.key] = experiment
    with ExitStack() as mirrors:
        for group in groups.values():
            settings = next(iter(group.values())).settings
            store = Store(Path(settings.output_dir))
            records = {key: _record_of(store, key) for key in group}
            followed = [
                records[key]
                for key, experiment in group.items()
                if (slurm := experiment.settings.hardware.slurm) is None or slurm.wait
            ]
            labels = {key: _labels(experiment) for key, experiment in group.items()}
            paths = list(records.values())
            mirrors.enter_context(
                MirrorProcess(store, settings.logger, paths, followed=followed, sweep=sweep, labels=labels)
            )
        yield


def _labels(experiment: Experiment) -> dict[str, Any]:
    logger = experiment.settings.logger
    name = logger.name or (os.environ.get("WANDB_NAME") if logger.kind == "wandb" else None)
    agent = {"agent": experiment.order} if isinstance(experiment, AgentTrial) else {}
    return {"name": name, "tags": _tags(logger)} | agent


def sync(store: Store, logger: LoggerSettings) -> bool:
    """Mirror the store's experiments, searches, audits and tables. False if some were not sent as asked."""
    check_logger(logger)
    experiments = {*store.root.glob("experiments/[!.]*.json"), *store.root.glob("searches/[!.]*.json")}
    experiments |= {_record_of(store, path.parent.name) for path in store.root.glob(f"audit/[!.]*/{RECORD}")}
    tables = mirror_folder(store).glob("tables/[!.]*.json")
    with MirrorProcess(store, logger, sorted(experiments), sorted(tables)) as mirror:
        pass
    return mirror.succeeded


def log_tables(
    name: str,
    tables: Mapping[str, Sequence[Mapping[str, Any]]],
    logger: LoggerSettings,
    output_dir: str | Path,
    records: Sequence[Path] = (),
) -> None:
    """Log each list of rows under its title, in the run called `name`, and mirror any `records` too.

    The tables go to W&B only.
    """
    store = Store(Path(output_dir).absolute())
    if logger.kind != "wandb":
        if logger.kind != "local" and records:
            with MirrorProcess(store, logger, records):
                pass
        return
    path = mirror_folder(store) / "tables" / f"{key_of(name)}.json"
    as_text = json.dumps(
        {title: [dict(row) for row in rows] for title, rows in tables.items() if rows},
        default=lambda cell: cell.tolist() if hasattr(cell, "tolist") else str(cell),
    )
    finite = json.loads(as_text, parse_constant=lambda _: None)
    write_json(path, {"format": FORMAT, "name": name, "tables": finite})
    with MirrorProcess(store, logger, records, [path]):
        pass
