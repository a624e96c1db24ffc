"""A data host and a NEMAR mirror on loopback, over TLS, that fail as real ones do.

`python -m tests.data.host FOLDER` serves small generated 2a files until it is stopped. In a shell that has
sourced FOLDER/env, the unchanged `mibci` and `mibci-run` download from it, into a data_dir in FOLDER.
"""

import argparse
import hashlib
import json
import os
import shlex
import ssl
import subprocess
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

_SITE = "from tests.data.host import redirect\n\nredirect({!r})\n"


def redirect(address, assign=setattr):
    """Put the server in the place of every named data set's host, and of NEMAR."""
    from mibci.data.public import download, graz, imagery, ssvep

    assign(download, "MIRROR_URL", f"{address}/nemar/")
    for module in (graz, imagery, ssvep):
        for source in vars(module).values():
            if isinstance(source, type) and "url" in vars(source):
                assign(source, "url", f"{address}/host/{source.folder}/")


def make_certificate(folder):
    """One file with a key and its self-signed certificate for 127.0.0.1."""
    path = Path(folder, "loopback.pem")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 30"
    command += " -subj /CN=loopback -addext subjectAltName=IP:127.0.0.1 -keyout -"
    path.write_bytes(subprocess.run(command.split(), check=True, capture_output=True).stdout)
    return path


class Host(ThreadingHTTPServer):
    """Serves `folder`, which is laid out as a data_dir, and `deposits`/ID/sourcedata as NEMAR does.

    Each file meets `faults` (or `mirror_faults`) in turn, one a request, and is then served whole:

    503, 429, ...   that status; "429:7" adds Retry-After: 7
    cut             the connection closes after 90% of what is to be sent
    drop            it closes without an answer
    page            a web page with status 200
    garble          one byte is changed
    and, joined to those by "+": norange (Range is ignored), nolength (the size is not stated)
    """

    def __init__(self, root, certificate):
        super().__init__(("127.0.0.1", 0), _Handler)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate)
        self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.address = f"https://127.0.0.1:{self.server_port}"
        self.folder, self.deposits = Path(root, "host"), Path(root, "nemar")
        self.faults, self.mirror_faults = [], []
        self.asked = []  # the side, the file's name, the first byte and the fault of each request for a file
        self.met = defaultdict(int)
        self.verbose = False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients hang up, and refuse the certificate."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        side, _, name = unquote(self.path).lstrip("/").removesuffix("/content").partition("/")
        if side == "expired":
            return self._answer(403, b"", {})
        if side == "nemar" and "/sourcedata/" not in name:
            return self._describe(*name.split("/", 1))
        faults = server.mirror_faults if side == "nemar" else server.faults
        fault = str(faults[server.met[self.path]]) if server.met[self.path] < len(faults) else ""
        server.met[self.path] += 1
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.asked.append((side, Path(name).name, start, fault))
        if server.verbose:
            print(*server.asked[-1], flush=True)
        path = (server.deposits if side == "nemar" else server.folder) / name
        status, _, wait = fault.partition(":")
        if status.isdecimal() or not path.is_file():
            return self._answer(int(status) if status.isdecimal() else 404, b"", {"Retry-After": wait})
        self._send_file(path.read_bytes(), side, start, fault.split("+"))

    def _send_file(self, content, side, start, faults):
        if "drop" in faults:
            self.close_connection = True
            return
        if "page" in faults:
            return self._answer(200, b"\n<!DOCTYPE html>Are you a robot?", {"Content-Type": "text/html"})
        start, size = 0 if "norange" in faults else start, len(content)
        if start >= size:
            return self._answer(416, b"", {"Content-Range": f"bytes */{size}"})
        headers = {"ETag": f'"{side}-{hashlib.md5(content).hexdigest()}"'}
        headers["Content-Range"] = f"bytes {start}-{size - 1}/{size}" * bool(start)
        body = content[start:-1] + bytes([content[-1] ^ ("garble" in faults)])
        headers["Content-Length"] = "" if "nolength" in faults else len(body)
        self.close_connection = bool({"cut", "nolength"} & set(faults))
        self._answer(206 if start else 200, body[: len(body) * 9 // 10] if "cut" in faults else body, headers)

    def _describe(self, deposit, document):
        """A deposit's index or its manifest."""
        folder = self.server.deposits / deposit
        files = [
            {
                "path": path.relative_to(folder).as_posix(),
                "url": "/expired",
                "bytes_url": f"/nemar/{deposit}/{path.relative_to(folder).as_posix()}",
                "checksum_algorithm": "sha256",
                "checksum": hashlib.sha256(path.read_bytes()).hexdigest(),
            }
            for path in folder.rglob("*")
            if path.is_file()
        ]
        versions = [{"version": "v1", "manifest_url": f"{deposit}/manifest.json"}]
        index = {"dataset_id": deposit, "latest": "v1", "versions": versions}
        self._answer(200 if files else 404, json.dumps(files if document else index).encode(), {})

    def _answer(self, status, body, headers):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value != "":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--subjects", type=int, default=9)
    parser.add_argument("--trials", type=int, default=24, help="in a session, which has two runs")
    parser.add_argument("--faults", default="503,429:2,cut", help="that each file meets on its own host")
    arguments = parser.parse_args()
    from tests.data import layouts

    root = arguments.folder.absolute()
    (root / "site").mkdir(parents=True, exist_ok=True)
    certificate = make_certificate(root)
    with Host(root, certificate) as host:
        host.faults, host.verbose = arguments.faults.split(","), True
        layouts.write_bciciv2a(host.folder, range(1, arguments.subjects + 1), arguments.trials // 2, runs=2)
        layouts.deposit(host.folder, host.deposits, "bciciv2a")
        (root / "site/sitecustomize.py").write_text(_SITE.format(host.address))
        paths = (root / "site", Path(__file__).parents[2], os.environ.get("PYTHONPATH", ""))
        values = {
            "PYTHONPATH": os.pathsep.join(map(str, filter(None, paths))),
            "MNE_DATA": root / "mne_data",
            "MIBCI_CACHE_DIR": root / "cache",
            **dict.fromkeys(("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"), certificate),
            # Whatever is not redirected gets no further than this server, which is no proxy.
            **dict.fromkeys(("http_proxy", "https_proxy"), host.address),
            "no_proxy": "127.0.0.1",
        }
        lines = (f"export {name}={shlex.quote(str(value))}\n" for name, value in values.items())
        (root / "env").write_text("".join(lines))
        print(f"Serving at {host.address}. Run: source {root / 'env'}", flush=True)
        threading.Event().wait()


if __name__ == "__main__":
    main()
