"""A stand-in for a W&B server on the loopback address, which keeps what it is sent."""

import gzip
import json
import re
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.files, self.views, self.committed = {}, {}, [], []
        self.lines = defaultdict(lambda: defaultdict(list))
        self.refused = None
        """A pattern for the paths and the operations that it answers with an error."""
        self.status, self.deleted = 403, set()
        """The status of that error, and the ids of the runs that a user has deleted."""

    def summary(self, run):
        return json.loads(self.lines[run]["wandb-summary.json"][-1])

    def history(self, run):
        return [json.loads(line) for line in self.lines[run]["wandb-history.jsonl"]]

    def answer(self, operation, given):
        match operation:
            case "UpsertBucket":
                name = given.get("name") or given["id"]
                run = self.runs.setdefault(name, {})
                run |= {key: value for key, value in given.items() if value is not None}
                project = {"name": run["project"], "entity": {"name": "me"}}
                return {"upsertBucket": {"bucket": {"id": name, "name": name, "project": project}}}
            case "RunResumeStatus" if (name := given["name"]) in self.runs:
                history = self.lines[name]["wandb-history.jsonl"]
                bucket = {
                    "id": name,
                    "name": name,
                    "config": self.runs[name]["config"],
                    "summaryMetrics": (self.lines[name]["wandb-summary.json"] or ["{}"])[-1],
                    "historyLineCount": len(history),
                    "historyTail": json.dumps(history[-1:]),
                    "eventsLineCount": 0,
                    "logLineCount": 0,
                    "eventsTail": "[]",
                    "wandbConfig": '{"t": 1}',
                }
                return {"model": {"bucket": bucket}}
            case "Run" | "GetRun" | "RunHistoryKeys":
                if (name := given["name"]) not in self.runs:
                    return {"project": {"run": None}}
                keys = {"lastStep": len(self.history(name)) - 1}
                run = {"id": name, "name": name, "state": "finished", "historyKeys": keys}
                return {"project": {"run": run}}
            case "CreateRunFiles":
                files = [{"name": name, "uploadUrl": self._slot(name)} for name in given["files"]]
                return {"createRunFiles": {"runID": "", "uploadHeaders": [], "files": files}}
            case "CreateArtifact":
                artifact = {"id": given["input"]["artifactCollectionName"], "state": "PENDING"}
                return {"createArtifact": {"artifact": artifact}}
            case "CreateArtifactManifest" | "UpdateArtifactManifest":
                manifest = {"id": "m", "file": {"id": "f", "uploadUrl": self._slot("manifest")}}
                return {operation[0].lower() + operation[1:]: {"artifactManifest": manifest}}
            case "CreateArtifactFiles":
                slots = [f"{x['artifactID']}/{x['name']}" for x in given["input"]["artifactFiles"]]
                edges = [
                    {"node": {"uploadUrl": self._slot(name), "artifact": {"id": "a"}}}
                    for name in slots
                ]
                return {"createArtifactFiles": {"files": {"edges": edges}}}
            case "ArtifactType":
                return {"project": None}
            case "CommitArtifact":
                self.committed.append(given["artifactID"])
            case "UpsertView2":
                self.views.append(given)
                return {"upsertView": {"view": {"id": "v", "name": given["name"]}}}
            case "Viewer" | "GetDefaultEntity":
                return {"viewer": {"id": "u", "entity": "me", "username": "me"}}
        return {}

    def _slot(self, name):
        return f"{self.url}/stored/{name}"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._send({}, 404)

    def do_PUT(self):
        body = self._body()
        if not self._refuses(self.path):
            self.server.files[self.path.removeprefix("/stored/")] = body
            self._send({})

    def do_POST(self):
        body = json.loads(self._body())
        if self.path.endswith("/file_stream"):
            if not self._refuses(self.path):
                for name, chunk in body.get("files", {}).items():
                    lines, at = self.server.lines[self.path.split("/")[-2]][name], chunk["offset"]
                    lines[at : at + len(chunk["content"])] = chunk["content"]
                self._send({})
        elif not self._refuses(operation := re.search(r"(query|mutation) (\w+)", body["query"])[2]):
            given = body.get("variables")
            if operation == "UpsertBucket" and given.get("name") in self.server.deleted:
                gone = f"run {given['name']} was previously created and deleted; try a new run name"
                self._send({"errors": [{"message": gone}]}, 410)
            else:
                self._send({"data": self.server.answer(operation, given)})

    def log_message(self, *_):
        pass

    def _refuses(self, what):
        if refused := self.server.refused and re.search(self.server.refused, what):
            self._send({"errors": [{"message": "permission denied"}]}, self.server.status)
        return refused

    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _send(self, value, status=200):
        body = json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
