"""A server in a thread of the tests, on a free port of 127.0.0.1, and a plain client."""

import http.client
import json
import threading
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest

from gpuperm.base.settings import Settings
from tests.builders import FIXTURES

pytest.importorskip("uvicorn")
from gpuperm.serving.addresses import bound_socket
from gpuperm.serving.server import prepared

TAGGING, GLOSSING = FIXTURES / "formats/v2/raw", FIXTURES / "formats/v4/resources"
RAW = (FIXTURES / "formats/v2/raw.txt").read_text(encoding="utf-8")
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
EVERYTHING = {"tokenizer": "", "tagger": "", "parser": ""}


class Client:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def send(self, path, body=None, headers=FORM):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()
        finally:
            connection.close()

    def post(self, path="/process", **fields):
        return self.send(path, urlencode(fields))

    def result(self, data, **fields):
        status, reply = self.post(data=data, **fields)
        assert status == 200, reply
        return json.loads(reply)["result"]


@contextmanager
def serving(**places):
    with bound_socket("127.0.0.1", 0) as bound, prepared(places, Settings(), "127.0.0.1", bound) as server:
        bound.listen()
        (thread := threading.Thread(target=server.run, args=([bound],))).start()
        try:
            yield Client(bound.getsockname()[1])
        finally:
            server.should_exit = True
            thread.join()


def arcs(sentences):
    words = ([word for word in sentence if isinstance(word["id"], int)] for sentence in sentences)
    return [[(word["form"], word["upos"], word["head"], word["deprel"]) for word in own] for own in words]
