"""What keeps the server, and its other clients, safe from one request."""

import http.client
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import conllu
import pytest

from tests.builders import sentence
from tests.serving.running import EVERYTHING, RAW, TAGGING, Client, arcs, serving

# isort: split
from gpuperm.base.settings import Settings
from gpuperm.serving import addresses, requests, udpipe, workers
from gpuperm.serving.server import _named, _opened


def test_a_foreign_host_header_is_refused(client):
    for path in ("/", "/models", "/process?data="):
        assert client.send(path, headers={"Host": "elsewhere.invalid"})[0] == 400
        assert client.send(path, headers={"Host": f"localhost:{client.port}"})[0] == 200
    assert client.send("/../pyproject.toml")[0] == client.send("/page/index.html")[0] == 404


@pytest.mark.parametrize(
    ("header", "on_loopback", "on_network"),
    [
        ("[::1]:8001", True, True),
        ("LOCALHOST.", True, True),
        ("192.0.2.1:8001", False, True),
        ("lab:8001", False, True),
        ("localhost.invalid", False, False),
        ("127.0.0.1.invalid", False, False),
        ("", False, False),
    ],
)
def test_which_names_are_the_servers(header, on_loopback, on_network, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "Lab")
    assert addresses.names_server(header, host="127.0.0.1", local=True) == on_loopback
    assert addresses.names_server(header, host="0.0.0.0", local=False) == on_network


def test_too_large_a_request_is_refused_before_it_has_arrived(client, monkeypatch):
    connection = http.client.HTTPConnection("127.0.0.1", client.port, timeout=60)
    connection.request("POST", "/process", headers={"Content-Length": str(2**40)})
    assert (reply := connection.getresponse()).status == 413 and b"8 MiB" in reply.read()
    connection.close()
    assert client.send("/process", b"a" * (requests.MOST_BYTES + 1), {"Connection": "close"})[0] == 413
    monkeypatch.setattr(requests, "MOST_BYTES", 1000)
    assert client.send("/process", iter([b"a" * 600] * 3))[0] == 413


@pytest.fixture
def held(monkeypatch):
    """Annotating the word "hold" waits until it is released."""
    begun, released, annotate = threading.Event(), threading.Event(), workers.annotate_each

    def holding(model, annotator, sentences):
        if any(own.rows[0][1] == "hold" for own in sentences):
            begun.set()
            assert released.wait(60)
        annotate(model, annotator, sentences)

    monkeypatch.setattr(workers, "annotate_each", holding)
    with ThreadPoolExecutor(1) as pool:

        def hold(client, text):
            reply = pool.submit(client.result, text, input="horizontal", tagger="")
            assert begun.wait(60)
            return lambda: released.set() or reply.result()

        yield hold
        released.set()


@pytest.mark.parametrize(
    ("long", "other"), [("hold marino\n" * 300, RAW), ("hold" + " marino" * 400, RAW * 20)], ids=["text", "sentence"]
)
def test_a_long_request_holds_up_no_other(client, held, long, other):
    release = held(client, long)
    assert "root" in client.result(other, **EVERYTHING)
    assert release().count("marino") == long.count("marino")


def test_a_full_queue_refuses_and_then_recovers(client, held, monkeypatch):
    monkeypatch.setattr(workers, "MOST_REQUESTS", 1)
    release = held(client, "hold")
    assert client.post(data="a", tokenizer="") == (503, workers.BUSY + "\n") and client.send("/models")[0] == 200
    assert "hold" in release() and client.post(data="a", tokenizer="")[0] == 200


@pytest.mark.parametrize("path", ["/process?tokenizer&tagger", "/page/parse"])
def test_the_work_of_a_client_that_has_left_is_dropped(client, monkeypatch, path):
    pieces, left, annotate = [], threading.Event(), workers._annotate
    monkeypatch.setattr("gpuperm.serving.tasks.PIECE_WORDS", 1)
    monkeypatch.setattr(workers, "MOST_REQUESTS", 1)
    monkeypatch.setattr(workers, "_annotate", lambda tasks: (pieces.append(1), left.wait(60), annotate(tasks)))
    connection = http.client.HTTPConnection("127.0.0.1", client.port)
    connection.request("POST", path, "data=" + "kanasu+marino%0A" * 500)
    assert any(pieces or time.sleep(0.01) for _ in range(3000))
    connection.close()
    left.set()
    assert any(client.post(data="", tokenizer="")[0] == 200 or time.sleep(0.01) for _ in range(3000))
    assert 0 < len(pieces) < 100


def test_clients_at_once_get_what_each_gets_alone_in_any_pieces(client, monkeypatch):
    words = RAW.split()
    texts = ["\n".join(" ".join(words[start:end]) for end in (start + 4, start + 7)) for start in range(8)]
    alone = [client.result(text, **EVERYTHING) for text in texts]
    monkeypatch.setattr("gpuperm.serving.tasks.PIECE_WORDS", 3)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda text: client.result(text, **EVERYTHING), texts)) == alone


def test_a_bad_request_in_a_batch_changes_no_other(client, monkeypatch):
    model, runs, annotate = _opened("toy", TAGGING, Settings()), [], workers.annotate_each

    def failing_late(model, annotator, sentences):
        runs.append({row[3] for own in sentences for row in own.rows})
        annotate(model, annotator, sentences)
        assert all(own.rows[0][1] != "bad" for own in sentences)

    expected = client.result(RAW, **EVERYTHING)
    monkeypatch.setattr(workers, "annotate_each", failing_late)
    asked = (dict.fromkeys(EVERYTHING, b"") | {"data": text.encode()} for text in (RAW, "bad"))
    good, bad = turns = [(udpipe.task_of(requests.Fields(own, 0), model), Future()) for own in asked]
    workers._finish(turns)
    assert good[1].result() == expected and bad[1].exception() and runs == [{"_"}] * 3
    status, reply = client.post(data="bad", **EVERYTHING)
    assert status == 500 and "Traceback" not in reply and client.result(RAW, **EVERYTHING) == expected


def test_nothing_of_a_text_reaches_the_log_or_the_disk(tmp_path, caplog):
    with serving(builtin=None) as client, caplog.at_level(logging.INFO, "gpuperm"):
        caplog.clear()
        status, reply = client.post(data=sentence("secret/XYZ/0/root"), parser="")
    assert status == 400 and "XYZ" in reply and str(tmp_path) not in reply
    assert not caplog.text and not list(tmp_path.iterdir())


def test_bad_usage_is_explained_before_any_model_opens(cli, client, tmp_path):
    assert "Give another --port" in cli("serve", "--port", client.port, status=2).err
    assert "port cannot be" in cli("serve", "--port", 70000, status=2).err
    assert "holds no parser" in cli("serve", "--port", 0, "--model", tmp_path, status=2).err
    assert "both be called raw" in cli("serve", "--port", 0, "--model", TAGGING, TAGGING, status=2).err
    assert list(_named([TAGGING.parents[1] / "v1/run/parser/parser.safetensors"])) == ["run"]


def test_another_host_than_this_machine_gets_a_warning(monkeypatch, caplog):
    monkeypatch.setattr("gpuperm.serving.server.is_local", lambda _: False)
    with serving(toy=TAGGING):
        assert "there is no login" in caplog.text


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_the_command_prints_its_address_and_stops_on_a_signal():
    command = [sys.executable, "-m", "gpuperm", "serve", "--model", TAGGING, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            client = Client(int(re.search(r"http://127\.0\.0\.1:(\d+)", process.stdout.readline())[1]))
            assert len(arcs(conllu.parse(client.result(RAW, model="raw", **EVERYTHING)))) == 3
        finally:
            process.send_signal(signal.SIGTERM)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 143 and "Traceback" not in said and "login" not in said
