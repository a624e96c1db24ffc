import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mibci.data.public import download
from mibci.data.public.graz import Bciciv2b
from mibci.data.public.imagery import Liu2024, Zhou2016
from mibci.errors import UserError
from tests.data import layouts
from tests.data.layouts import make_source


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        path = self.server.folder / self.path.lstrip("/").removesuffix("/content")
        if not path.is_file():
            return self.send_error(404)
        content = path.read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.send_header(
            "Content-Type", "text/html" if self.server.fault == "page" else "application/octet-stream"
        )
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if self.server.fault == "cut" else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves `server.folder` in the place of the hosts of 2b, Zhou2016 and Liu2024."""
    monkeypatch.delenv("MIBCI_OFFLINE", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.folder, httpd.asked, httpd.fault = tmp_path / "host", [], None
        for source in (Bciciv2b, Zhou2016, Liu2024):
            monkeypatch.setattr(source, "url", f"http://127.0.0.1:{httpd.server_port}/{source.folder}/")
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def data_files(folder):
    return sorted(p.relative_to(folder) for p in folder.rglob("*") if p.is_file() and p.suffix != ".lock")


def test_only_missing_files_are_fetched_and_each_is_announced(server, tmp_path, capsys):
    layouts.write_bciciv2b(server.folder, [1, 2], trials_per_session=2)
    source = make_source("bciciv2b", tmp_path / "new")
    source.fetch(["1"])
    source.fetch(["1", "2"])
    assert [path[-8:] for path in server.asked] == ["B01T.mat", "B01E.mat", "B02T.mat", "B02E.mat"]
    assert data_files(tmp_path / "new") == data_files(server.folder)
    for name in data_files(server.folder):
        assert (tmp_path / "new" / name).read_bytes() == (server.folder / name).read_bytes()
    assert "Downloading B02E.mat (2 of 2)" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["zhou2016", "liu2024"])
def test_archives_are_fetched_and_unpacked(server, tmp_path, name):
    getattr(layouts, f"write_{name}")(server.folder, [1])
    source = make_source(name, tmp_path / "new")
    source.fetch(["1"])
    assert source.files("1")[0].suffix == ".edf"
    assert all(path.is_file() for path in source.files("1"))


@pytest.mark.parametrize("fault", ["cut", "page", "absent"])
def test_a_failed_download_leaves_nothing_and_can_be_repeated(server, tmp_path, fault):
    if fault != "absent":
        layouts.write_bciciv2b(server.folder, [1], trials_per_session=2)
    server.fault = fault
    source = make_source("bciciv2b", tmp_path / "new")
    with pytest.raises(UserError) as error:
        source.fetch(["1"])
    assert all(str(path) in str(error.value) for path in source.files("1"))
    assert data_files(tmp_path / "new") == []
    layouts.write_bciciv2b(server.folder, [1], trials_per_session=2)
    server.fault = None
    source.fetch(["1"])
    assert data_files(tmp_path / "new") == data_files(server.folder)


def test_ctrl_c_leaves_nothing(server, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    layouts.write_bciciv2b(server.folder, [1], trials_per_session=2)
    monkeypatch.setattr("rich.progress.Progress.advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        make_source("bciciv2b", tmp_path / "new").fetch(["1"])
    assert data_files(tmp_path / "new") == []


def test_offline_lists_the_paths_without_trying_and_points_to_the_older_folder(server, tmp_path, monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")
    old = tmp_path / "MNE-bnci-data/database/data-sets/004-2014"
    old.mkdir(parents=True)
    (old / "B02T.mat").touch()
    source = make_source("bciciv2b", tmp_path)
    with pytest.raises(UserError, match="MIBCI_OFFLINE is set") as error:
        source.fetch(["1", "2"])
    assert all(str(path) in str(error.value) for path in [*source.files("1"), *source.files("2"), old])
    assert server.asked == []


@pytest.mark.parametrize(("hangs", "message"), [(False, "cannot be reached"), (True, "does not answer")])
def test_without_a_network_the_error_does_not_wait(server, tmp_path, monkeypatch, hangs, message):
    released = threading.Event()

    def look_up(*_):
        if hangs:
            released.wait()
        raise socket.gaierror(-3, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    if hangs:
        monkeypatch.setattr(download, "CONNECT_SECONDS", 0.05)
    with pytest.raises(UserError, match=rf"(?s){message}.*B01T\.mat.*B01E\.mat"):
        make_source("bciciv2b", tmp_path / "new").fetch(["1"])
    released.set()
    assert not (tmp_path / "new").exists()
