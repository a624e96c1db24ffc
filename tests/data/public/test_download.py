"""Downloads, from a host and a mirror on loopback. The waits between tries are recorded, not waited."""

import shutil
import socket
import threading
import time
from email.utils import formatdate

import numpy as np
import pytest

from mibci.data.public import transfer
from mibci.errors import UserError
from tests.data import layouts
from tests.data.host import Host, make_certificate, redirect
from tests.data.layouts import make_source

ALWAYS = 100
MIRRORED = ["bciciv2a", "bciciv2b", "bnci2014002", "openbmi", "physionet", "nakanishi2015", "kalunga2016"]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    return make_certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(transfer, "sleep", waited.append)
    return waited


@pytest.fixture
def host(tmp_path, monkeypatch, certificate, waits):
    for name in ("MIBCI_OFFLINE", "MOABB_DOWNLOAD_PROVIDER"):
        monkeypatch.delenv(name, raising=False)
    for name in ("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.setenv(name, str(certificate))
    with Host(tmp_path, certificate) as server:
        redirect(server.address, monkeypatch.setattr)
        yield server


@pytest.fixture
def new(tmp_path):
    """The data_dir."""
    return tmp_path / "new"


@pytest.fixture
def source(host, new):
    """2b, of which the host has two subjects and the mirror nothing."""
    layouts.write_bciciv2b(host.folder, [1, 2], trials_per_session=4)
    return make_source("bciciv2b", new)


@pytest.fixture
def mirrored(source, host):
    layouts.deposit(host.folder, host.deposits, "bciciv2b")
    return source


def contents(folder, pattern="*"):
    paths = (path for path in folder.rglob(pattern) if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def starts(host, name="B01T.mat"):
    return [start for _, asked, start, _ in host.asked if asked == name]


def fail_to_fetch(source, reason):
    with pytest.raises(UserError, match=reason) as error:
        source.fetch(["1"])
    assert all(str(path) in str(error.value) and not path.exists() for path in source.files("1"))


def leave_a_part(host, source):
    """As a command does that loses its host after 90% of the first file."""
    host.faults = ["cut", 404]
    fail_to_fetch(source, "404")
    host.faults = []
    return next(source.root.rglob(".partial.B01T.mat"))


def test_only_missing_files_are_fetched_and_each_is_announced(host, source, new, capsys):
    source.fetch(["1"])
    source.fetch(["1", "2"])
    assert [name for _, name, *_ in host.asked] == ["B01T.mat", "B01E.mat", "B02T.mat", "B02E.mat"]
    assert contents(new) == contents(host.folder)
    assert "Downloading B02E.mat (2 of 2)" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["zhou2016", "liu2024"])
def test_archives_are_fetched_and_unpacked(host, new, name):
    getattr(layouts, f"write_{name}")(host.folder, [1])
    cut = "cut+nolength" if name == "zhou2016" else "cut"  # only the archive itself then shows the cut
    host.faults, source = [503, cut], make_source(name, new)
    source.fetch(["1"])
    assert source.files("1")[0].suffix == ".edf"
    assert all(path.is_file() for path in source.files("1"))


def test_waits_grow_and_heed_retry_after(host, source, new, waits, capsys):
    host.faults = [503, "drop", "429:25", "502:soon", f"503:{formatdate(time.time() + 200, usegmt=True)}"]
    source.fetch(["1"])
    assert waits[:4] == waits[5:9] == [1, 2, 25, 8] and 100 < waits[4] <= 200
    assert contents(new) == contents(host.folder, "B01*")
    assert "127.0.0.1 answered 429 Too Many Requests. Trying again in 25 s." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "reason", "tries"),
    [
        (503, "503 Service Unavailable, in the last of 7 tries", 7),
        ("cut+norange", "broke off", 7),
        ("429:3600", "asks to wait 60 minutes", 1),
        (403, "403 Forbidden", 1),
        (202, "202 Accepted", 1),
        ("page", "a web page", 1),
    ],
)
def test_a_host_that_keeps_failing_is_given_up(host, source, fault, reason, tries):
    host.faults = [fault] * ALWAYS
    fail_to_fetch(source, f"{reason}.*; on the NEMAR mirror, ")
    assert len(host.asked) == tries


def test_a_cut_transfer_goes_on_from_where_it_broke_off(host, source, new, waits):
    host.faults = [503] * 6 + ["cut"] + [503] * 5  # more failures than are allowed without progress
    source.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")
    assert 0.75 < starts(host)[-1] / source.files("1")[0].stat().st_size <= 0.9
    assert waits[:12] == [1, 2, 4, 8, 16, 32] * 2


@pytest.mark.parametrize("faults", [["cut", "norange"], ["cut+nolength", "cut+nolength", "norange"]])
def test_hosts_without_ranges_or_sizes_give_whole_files(host, source, new, faults):
    host.faults = faults
    source.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")


@pytest.mark.parametrize("then", [[], [404]], ids=["host", "mirror"])
def test_a_part_of_unstated_size_is_continued(host, mirrored, new, then):
    host.faults = ["cut+nolength", *then]
    mirrored.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*") and starts(host).count(0) == 1


def test_the_mirrors_unchecked_bytes_do_not_pass_for_the_hosts(host, source, new):
    leave_a_part(host, source)
    layouts.write_bciciv2b(other := new.with_name("other"), [1], trials_per_session=4, seed=1)
    layouts.deposit(other, host.deposits, "bciciv2b")
    host.faults, host.mirror_faults = [404] * ALWAYS, ["cut", 404]
    fail_to_fetch(source, "mirror, 127.0.0.1 answered 404")
    host.faults = []
    source.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")


@pytest.mark.parametrize("stop", ["host", "ctrl-c", "before the rename"])
def test_the_next_command_goes_on_from_the_part(host, source, new, monkeypatch, stop):
    def interrupt(*_):
        raise KeyboardInterrupt

    if stop == "host":
        leave_a_part(host, source)
    else:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("rich.progress.Progress.advance" if stop == "ctrl-c" else "os.fsync", interrupt)
            patch.setattr("mibci.atomic._flush", lambda path: None)
            source.fetch(["1"])
    assert not source.files("1")[0].exists()
    make_source("bciciv2b", new).fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")
    assert starts(host)[-1] > 0


@pytest.mark.parametrize("change", ["same size", "smaller", "note"])
def test_a_part_of_another_file_is_not_continued(host, source, new, change):
    part = leave_a_part(host, source)
    layouts.write_bciciv2b(host.folder, [1], trials_per_session=2 if change == "smaller" else 4, seed=1)
    if change == "note":
        part.with_name(f"{part.name}.json").write_text("[12")
    source.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")


def test_a_full_disk_is_not_blamed_on_the_host(host, mirrored, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    fail_to_fetch(mirrored, "No space left")
    assert len(host.asked) == 1


def test_an_untrusted_certificate_ends_the_download(host, mirrored, monkeypatch, waits, tmp_path):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(make_certificate(tmp_path)))
    fail_to_fetch(mirrored, r"certificate of 127.0.0.1 is not trusted.*mirror, the certificate")
    assert host.asked == waits == []


def test_the_mirror_takes_over_the_part_and_the_remaining_files(host, mirrored, new, capsys):
    host.faults, host.mirror_faults = ["cut"] + [503] * ALWAYS, [429]
    mirrored.fetch(["1", "2"])
    assert contents(new) == contents(host.folder)
    assert {name for side, name, *_ in host.asked if side == "host"} == {"B01T.mat"}
    assert starts(host)[-1] > 0
    said = capsys.readouterr()
    assert said.err.count("Turning to the NEMAR mirror, since 127.0.0.1 answered 503") == 1 and not said.out


def test_what_comes_from_the_mirror_is_held_to_its_checksum(host, source, new):
    part = leave_a_part(host, source)
    part.write_bytes(part.read_bytes()[::-1])
    layouts.deposit(host.folder, host.deposits, "bciciv2b")
    host.faults, host.mirror_faults = [404] * ALWAYS, ["", "garble"]
    fail_to_fetch(source, "B01T.mat from 127.0.0.1 fails its checksum")
    source.fetch(["1"])
    assert contents(new) == contents(host.folder, "B01*")


@pytest.mark.parametrize(("provider", "sides"), [("upstream", {"host"}), ("nemar", {"nemar"})])
def test_moabbs_choice_of_provider_holds(host, mirrored, monkeypatch, provider, sides):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", provider)
    host.faults = [404]
    fail_to_fetch(mirrored, "404") if provider == "upstream" else mirrored.fetch(["1"])
    assert {side for side, *_ in host.asked} == sides


@pytest.mark.parametrize("name", MIRRORED)
def test_every_data_set_finds_its_files_on_the_mirror(host, new, name):
    there = make_source(name, host.folder)
    for path in (*there.files("1"), *there.files("2")):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(path))
    layouts.deposit(host.folder, host.deposits, name)
    host.faults = [404]
    make_source(name, new).fetch(["1", "2"])
    assert contents(new) == contents(host.folder)


def test_the_deposits_are_those_that_moabb_names(new):
    from moabb import datasets

    classes = "BNCI2014_001 BNCI2014_004 BNCI2014_002 Lee2019_MI PhysionetMI Nakanishi2015 Kalunga2016"
    for name, theirs in zip(
        [*MIRRORED, "zhou2016", "liu2024"], f"{classes} Zhou2016 Liu2024".split(), strict=True
    ):
        assert make_source(name, new).nemar_id == getattr(datasets, theirs).nemar_id


def test_liu2024_comes_from_the_mirror_without_its_archive(host, new):
    layouts.write_liu2024(host.folder, [1, 2])
    there = make_source("liu2024", host.folder)
    there.fetch(["1"])
    layouts.deposit(host.folder, host.deposits, "liu2024")
    (there.root / "38516654").unlink()
    source = make_source("liu2024", new)
    source.fetch(["2"])
    assert [path.read_bytes() for path in source.files("2")] == [
        path.read_bytes() for path in there.files("2")
    ]
    with pytest.raises(UserError, match="38516654"):
        source.fetch(["3"])


def test_what_moabb_itself_downloaded_is_read_where_it_lies(host, mirrored, new, monkeypatch, mibci):
    import nemar
    from moabb.datasets import BNCI2014_004

    new.mkdir()
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "nemar")  # so that MOABB never turns to the real host
    (host.deposits / "nm000135/sourcedata/sourcedata_provenance.json").write_text('{"files": []}')
    download, here = nemar.download, {"data_url": f"{host.address}/nemar/", "downloader": "python"}
    monkeypatch.setattr(nemar, "download", lambda **options: download(**options | here))
    with pytest.warns(RuntimeWarning, match="whole sourcedata"):
        BNCI2014_004().download([1], path=str(new))
    before = contents(new)
    assert {path.parts[0] for path in before} == {"NEMAR"}
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setenv("MIBCI_OFFLINE", "1")
    assert "2 of 2" in mibci("data", "dataset=bciciv2b", "dataset.subjects=[1]", f"data_dir={new}").out
    expected = make_source("bciciv2b", host.folder).load("1").signals
    assert np.array_equal(mirrored.load("1").signals, expected)
    assert contents(new) == before
    assert np.array_equal(
        make_source("moabb", new, source="BNCI2014_004", tmax=4).load("1").signals, expected
    )


@pytest.mark.parametrize("name", ["bciciv2b", "kalunga2016"])
def test_the_folders_of_older_moabb_releases_are_read(new, name, monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")
    getattr(layouts, f"write_{name}")(new, [1])
    source = make_source(name, new)
    expected = source.load("1").signals
    older = {
        "bciciv2b": "MNE-bnci-data/database/data-sets",
        "kalunga2016": "MNE-ssvepexo-data/record/2392979/files",
    }
    shutil.move(source.root, new / older[name])
    assert np.array_equal(source.load("1").signals, expected)


@pytest.fixture
def by_name(host, new, monkeypatch):
    """A data set that MOABB's own loader fetches, and its file on the host."""
    from moabb.datasets import alex_mi

    layouts.write_alexmi(host.folder, [1])
    monkeypatch.setattr(alex_mi, "ALEX_URL", f"{host.address}/host/MNE-alexeeg-data/zenodo/806023/")
    return make_source("moabb", new, source="AlexMI"), next(host.folder.rglob("*.fif"))


def test_moabbs_own_loaders_retry_resume_and_turn_to_the_mirror(host, by_name, new):
    from moabb.datasets import AlexMI

    source, original = by_name
    host.faults = [503, "429:3", "cut"] + [404] * ALWAYS
    with pytest.raises(UserError, match=r"(?s)404.*subject1\.raw\.fif"):
        source.fetch(["1"])
    assert not contents(new / "MNE-alexeeg-data")  # a loader might take a part for data
    (folder := host.deposits / AlexMI.nemar_id / "sourcedata").mkdir(parents=True)
    shutil.copy(original, folder)
    source = make_source("moabb", new, source="AlexMI")
    source.fetch(["1"])
    assert list(contents(new).values()) == [source.files("1")[0].read_bytes()] == [original.read_bytes()]
    assert host.asked[-1][0] == "nemar" and host.asked[-1][2] > 0


def test_moabbs_own_loaders_check_certificates_and_wait_for_a_busy_catalogue(
    host, by_name, waits, monkeypatch, tmp_path
):
    import requests

    source, original = by_name
    host.faults, url = ["429:9", "drop"], f"{host.address}/host/{original.relative_to(host.folder)}"
    with source.confined():
        assert requests.get(url).content == original.read_bytes()
    assert waits == [9, 2]
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(make_certificate(tmp_path)))
    with pytest.raises(UserError, match="not trusted"):
        source.fetch(["1"])
    with source.confined(), pytest.raises(UserError, match="not trusted"):
        requests.get(url, verify=False)


def test_offline_lists_the_paths_without_trying(host, mirrored, monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")
    fail_to_fetch(mirrored, "MIBCI_OFFLINE is set")
    assert host.asked == []


@pytest.mark.parametrize(("hangs", "message"), [(False, "cannot be reached"), (True, "does not answer")])
def test_without_a_network_the_error_does_not_wait(source, new, waits, monkeypatch, hangs, message):
    released = threading.Event()

    def look_up(*_):
        if hangs:
            released.wait()
        raise socket.gaierror(-3, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    if hangs:
        monkeypatch.setattr(transfer, "CONNECT_SECONDS", 0.05)
    fail_to_fetch(source, f"{message}.*mirror.*{message}")
    released.set()
    assert not new.exists() and not waits
