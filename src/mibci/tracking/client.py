"""W&B's client and its login. Only this module calls the client, and only in the mirror's own process."""

import configparser
import netrc
import os
import re
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mibci.atomic import remove
from mibci.store.soundness import reading
from mibci.store.units import Store
from mibci.tracking.ledger import Ledger, mirror_folder

LOGIN_REMEDY = "Run `wandb login`, or set WANDB_API_KEY"
OFFLINE_MODES = ("offline", "dryrun")
_PUBLIC_HOSTS = ("api.forge.coreweave.com", "api.wandb.ai")  # two names of W&B's own service
_QUIET_AND_PRIVATE = {
    "console": "off",
    "silent": True,
    "save_code": False,
    "disable_code": True,
    "disable_git": True,
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_disable_machine_info": True,
    "x_save_requirements": False,
    "symlink": False,
}
_TIMEOUTS_IN_A_ROW = 3  # with a good login; each costs minutes, so the other runs then wait for a better time
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 30.0, 900.0
_SETTLING_SECONDS, _STOPPING_SECONDS = 0.1, 10.0
_NETWORK_REMEDY = "Check the network, HTTPS_PROXY and WANDB_BASE_URL, or set logger.offline=true"


def login_source() -> str | None:
    """The variable or file that holds credentials, if any does. Only the server knows if they are good.

    It reads the places that the client reads, and contacts nothing.
    """
    for variable in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        if os.environ.get(variable):
            return variable
    files = _settings_files()
    urls = [os.environ.get("WANDB_BASE_URL"), *(settings.get("base_url") for settings in files.values())]
    host = urlsplit(next(filter(None, urls), "")).netloc or _PUBLIC_HOSTS[0]
    with suppress(OSError, ValueError, netrc.NetrcParseError):
        entries = netrc.netrc(path := _netrc_path())
        for name in _PUBLIC_HOSTS if host == _PUBLIC_HOSTS[0] else [host]:
            if (entry := entries.authenticators(name)) and entry[2]:
                return str(path)
    return next((str(path) for path, settings in files.items() if settings.get("api_key")), None)


def offline_warning(trouble: str) -> str:
    return (
        f"Warning: W&B is offline, as {trouble}. The store keeps every result, and `mibci sync` uploads it."
    )


def _netrc_path() -> Path:
    if given := os.environ.get("NETRC"):
        return Path(given).expanduser()
    usual = Path.home() / ".netrc"
    return usual if usual.exists() else Path.home() / "_netrc"


def _settings_files() -> dict[Path, dict[str, str]]:
    """The working folder's, and then the user's, which it overrides."""
    local = Path(".wandb" if Path(".wandb").exists() else "wandb").absolute()
    found = {}
    for folder in (local, Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb").expanduser()):
        with suppress(ValueError, KeyError, configparser.Error):
            (parser := configparser.ConfigParser()).read(folder / "settings")
            found[folder / "settings"] = dict(parser["default"])
    return found


class RunIsHeld(Exception):
    """The client keeps the id of a run that failed until it is restarted, which would end the open runs."""


class Backoff:
    """When to try again: each failure doubles the wait."""

    def __init__(self) -> None:
        self.wait, self.failed_at = 0.0, 0.0

    @property
    def due(self) -> bool:
        return not self.wait or time.monotonic() >= self.failed_at + self.wait

    def fail(self) -> None:
        self.failed_at = time.monotonic()
        self.wait = min(2 * self.wait, _LONGEST_WAIT_SECONDS) or _FIRST_WAIT_SECONDS

    def hasten(self) -> None:
        self.wait = min(self.wait, _FIRST_WAIT_SECONDS)


class Client:
    def __init__(self, offline: bool) -> None:
        self.wants_offline = offline or os.environ.get("WANDB_MODE") in OFFLINE_MODES
        self.trouble = ""  # why it is offline against the user's wish, and the remedy
        self.checked = False
        self.backoff = Backoff()
        self.timeouts = 0  # of runs, in a row
        self.open_runs = 0
        self.held_ids: set[str] = set()

    @property
    def offline(self) -> bool:
        return self.wants_offline or bool(self.trouble)

    def connect(self) -> None:
        """Find out whether the server will have us: at first, and now and then for as long as it will not."""
        if not self.wants_offline and (not self.checked or (self.trouble and self.backoff.due)):
            self._check()

    def _check(self) -> None:
        if self.checked and not self.open_runs:
            self.stop()  # or it would keep the key that it first read, and not ask the server again
        self.checked, self.trouble = True, self._log_in()
        if self.trouble:
            self.backoff.fail()

    def stop(self) -> None:
        """End the client's service; the next call starts another.

        The service misses the order if it is answering just then, and the client would wait for it for ever.
        It is then left behind, and ends with this process.
        """
        if wandb := sys.modules.get("wandb"):
            time.sleep(_SETTLING_SECONDS if self.held_ids else 0)
            (stopping := threading.Thread(target=wandb.teardown, daemon=True)).start()
            stopping.join(_STOPPING_SECONDS)
        self.held_ids.clear()

    def _log_in(self) -> str:
        try:
            import wandb

            if wandb.setup().settings.mode in OFFLINE_MODES:  # after `wandb offline`
                self.wants_offline = True
            elif not wandb.login(prompt=False, verify=True):
                return f"there are no credentials. {LOGIN_REMEDY}"
        except Exception as error:
            return _login_trouble(error)
        return ""

    def note_success(self) -> None:
        self.timeouts, self.backoff = 0, Backoff()

    def note_failure(self, error: Exception) -> None:
        """One run's failure is its own. A refusal costs no time, so only silence can hold the others back."""
        if not _is_timeout(error):
            return
        self.timeouts += 1
        if self.timeouts < _TIMEOUTS_IN_A_ROW:
            self._check()
        else:
            self.trouble = f"one run after another gets no answer ({brief(error)}). {run_remedy(error)}"
            self.backoff.fail()

    def start(self, store: Store, ledger: Ledger, offline: bool, **identity: Any) -> Any:
        """Online, the ledger's run is resumed. Offline files cannot be, so they are written anew."""
        import wandb

        if ledger.run_id in self.held_ids:
            if self.open_runs:
                raise RunIsHeld
            self.stop()
        self.held_ids.add(ledger.run_id)
        if offline:
            for folder in mirror_folder(store).glob(f"offline-run-*-{ledger.run_id}*"):
                remove(folder)
            ledger.sent = {
                where: what for where, what in ledger.sent.items() if not where.startswith("offline")
            }
            ledger.save()
        settings: dict[str, Any] = {"sweep_id": ledger.agent["sweep_id"]} if ledger.agent else {}
        settings |= {"use_dot_wandb": False, "finish_timeout_raises": True, **_QUIET_AND_PRIVATE}
        run = wandb.init(
            id=ledger.run_id,
            dir=store.root,
            mode="offline" if offline else "online",
            resume=None if offline else "allow",
            reinit="create_new",
            allow_val_change=True,
            settings=wandb.Settings(**settings),
            project=ledger.project,
            entity=ledger.destination.get("entity"),
            **identity,
        )
        self.open_runs += 1
        return run

    def finish(self, run: Any, exit_code: int) -> None:
        self.open_runs -= 1
        run_id = run.id
        run.finish(exit_code)
        self.held_ids.discard(run_id)


def _login_trouble(error: Exception) -> str:
    """The client raises one kind of error for a bad key and for no answer, so its words must tell."""
    if re.search(r"\b40[13]\b|API key|not logged in|unauthorized", str(error), re.IGNORECASE):
        remedy = "Correct WANDB_API_KEY" if os.environ.get("WANDB_API_KEY") else "Run `wandb login --relogin`"
        return f"the key is refused ({brief(error)}). {remedy}"
    return f"the server cannot be reached ({brief(error)}). {_NETWORK_REMEDY}"


def _is_timeout(error: Exception) -> bool:
    return isinstance(error, TimeoutError) or bool(
        re.search(r"timed out|deadline", str(error), re.IGNORECASE)
    )


def run_remedy(error: Exception) -> str:
    if _is_timeout(error):
        return "On a slow link, raise WANDB_INIT_TIMEOUT and WANDB_FINISH_TIMEOUT"
    if isinstance(error, ConnectionError):  # to the client's own service, on this machine
        return "W&B's client was stopped, perhaps for lack of memory"
    return "Check that you may write to the project and its entity, and that the run was not deleted"


def brief(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(".")


def table(rows: Sequence[Mapping[str, Any]]) -> Any:
    import wandb

    columns = {
        name: [row.get(name) for row in rows] for name in dict.fromkeys(n for row in rows for n in row)
    }
    for name, cells in columns.items():
        kinds = {float if type(cell) is int else type(cell) for cell in cells if cell is not None}
        if len(kinds) > 1 or kinds & {list, dict}:  # W&B takes one type per column
            columns[name] = [None if cell is None else str(cell) for cell in cells]
    wandb.Table.MAX_ROWS = max(wandb.Table.MAX_ROWS, len(rows))
    return wandb.Table(columns=list(columns), data=[list(row) for row in zip(*columns.values(), strict=True)])


def confusion_chart(rows: Sequence[Mapping[str, Any]]) -> Any:
    """The chart of `wandb.plot.confusion_matrix`, from counts rather than single trials."""
    import wandb

    fields = {name: name for name in rows[0]}
    return wandb.plot_table("wandb/confusion_matrix/v1", table(rows), fields, {"title": "Confusion matrix"})


def image(path: Path) -> Any:
    import wandb

    with reading(path):
        return wandb.Image(str(path))


def curve_chart(rows: Sequence[Mapping[str, Any]], title: str) -> Any:
    import wandb

    return wandb.plot.line(table(rows), "epoch", "mean", stroke="measure", title=title)
