"""A stand-in for W&B's server on loopback, with just enough answers for the real client to upload a run."""

import gzip
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *message):
        pass

    def answer(self, content, status=200):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def body(self):
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(content) if self.headers.get("Content-Encoding") == "gzip" else content

    def do_PUT(self):
        self.server.files[self.path] = self.body()
        self.answer({})

    def do_POST(self):
        request = json.loads(self.body() or "{}")
        self.server.requests += 1
        given = request.get("variables") or {}
        if self.server.refuses:
            self.answer({"errors": [{"message": "user is not logged in"}]}, 401)
        elif given.get("name") in self.server.forbidden:
            self.answer({"errors": [{"message": "permission denied"}]}, 403)
        elif given.get("name") in self.server.ignored:
            self.rfile.read()  # until the client gives up
        elif self.path.endswith("/file_stream"):
            run = self.server.runs[self.path.split("/")[-2]]
            for name, chunk in (request.get("files") or {}).items():
                run.setdefault(name, []).extend(map(json.loads, chunk["content"]))
            if request.get("complete"):
                run["exit_codes"].append(request["exitcode"])
            self.answer({"exitcode": None, "limits": {}})
        else:
            operation = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])
            self.answer({"data": self.graphql(operation and operation[1], given)})

    def graphql(self, operation, given):
        if operation == "UpsertBucket":
            name = given.get("name") or given["id"]
            run = self.server.runs.setdefault(name, {"project": given.get("project"), "exit_codes": []})
            run["config"] = given.get("config") or run.get("config")
            labels = ("displayName", "groupName", "tags", "sweep")
            run |= {label: given[label] for label in labels if given.get(label)}
            project = {"id": "p", "name": run["project"], "entity": {"id": "e", "name": "lab"}}
            return {"upsertBucket": {"bucket": {"id": name, "name": name, "project": project}}}
        if operation == "RunResumeStatus" and (run := self.server.runs.get(given["name"])):
            history = run.get("wandb-history.jsonl", [])
            bucket = {
                **dict.fromkeys(("id", "name"), given["name"]),
                "config": run["config"],
                "wandbConfig": '{"t": {}}',
                "summaryMetrics": json.dumps(run.get("wandb-summary.json", [{}])[-1]),
                "historyLineCount": len(history),
                "historyTail": json.dumps([json.dumps(row) for row in history[-1:]]),
                "eventsTail": "[]",
                **dict.fromkeys(("logLineCount", "eventsLineCount"), 0),
            }
            return {"model": {"id": "p", "name": run["project"], "bucket": bucket}}
        if operation == "SweepWithRuns":
            return {"project": {"sweep": {"config": json.dumps(self.server.sweep), "runs": {"edges": []}}}}
        if operation == "CreateAgent":
            return {"createAgent": {"agent": {"id": "agent"}}}
        if operation == "Heartbeat":
            busy = json.loads(given["runState"]) or not self.server.orders
            commands = [] if busy else [self.server.orders.pop(0)]
            return {"agentHeartbeat": {"agent": {"id": "agent"}, "commands": json.dumps(commands)}}
        if operation == "CreateRunFiles":
            root = f"http://127.0.0.1:{self.server.server_port}/{given['run']}"
            files = [{"name": name, "uploadUrl": f"{root}/{name}"} for name in given["files"]]
            return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            return {"createArtifact": {"artifact": {"id": "a", "state": "COMMITTED", "artifactSequence": {}}}}
        viewer = {"id": "v", "entity": "lab", "username": "me", "flags": "{}", "teams": {"edges": []}}
        return {"viewer": viewer, "project": None, "serverInfo": {"features": []}}


def series(run, axis, name):
    """The points of one chart, in the order in which they arrived."""
    return [(row[axis], row[name]) for row in run.get("wandb-history.jsonl", []) if name in row]


@contextmanager
def wandb_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.runs, server.files, server.requests, server.refuses = {}, {}, 0, False
        server.forbidden, server.ignored = set(), set()  # ids of runs
        server.sweep, server.orders = {}, []  # for an agent
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
