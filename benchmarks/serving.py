"""`gpuperm serve` under eight clients, beside `parse` and the call in memory. It needs Linux, for the memory."""

import http.client
import json
import logging
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import conllu
import torch

import gpuperm
from benchmarks.timing import process
from gpuperm.api.memory import LoadedParser
from gpuperm.base.writing import write_text
from gpuperm.corpus.blocks import DEPREL, FORM, HEAD, UPOS, word_rows
from gpuperm.readers.reader import Reader

_COMMAND = (sys.executable, "-m", "gpuperm")
_CLIENTS, _ROUNDS, _ROUND_SECONDS, _BRIEF_SECONDS = 8, 5, 60, 20
_LINES, _PARSED_WORDS, _TIMED_SENTENCES = 2000, 50_000, 300
# In sentences. The long run draws each request's size from the first of these.
_SIZES = {"1 to 100": (1, 100), "1": (1, 1), "10": (10, 10), "500": (500, 500)}
_RAW = ("tokenizer", "tagger", "parser")
Words = list[tuple[str, ...]]


class Work(NamedTuple):
    words: int
    seconds: float
    cpu_seconds: float


def eight_clients(data: Path, device: torch.device) -> None:
    """Raw English under a model from 100 tagged sentences. Each reply is checked against its lines, parsed alone."""
    english, common = Reader().treebank(data / "ud2/UD_English-EWT"), ("--device", str(device), "--quiet")
    lines = [re.findall("# text = (.*)", block)[0] for block in english.blocks]
    with tempfile.TemporaryDirectory() as folder:
        path, run = Path(folder, "text"), Path(folder, "run")
        write_text(path, (block + "\n\n" for block in english.blocks[::160]))
        process([*_COMMAND, "transfer", "--target", path, "--output", run, *common])
        logging.getLogger("gpuperm").setLevel(logging.ERROR)
        parser, pool = gpuperm.load(run, device=str(device)), random.Random(0).sample(lines, _LINES)
        expected = {line: _words("".join(own.serialize() for own in parser(line, adapt=False))) for line in pool}
        write_text(path, (line + "\n" for line in lines[: english.text.offsets.searchsorted(_PARSED_WORDS)]))
        with _server(run, common) as (port, pid):
            print("| Sentences a request | Seconds | Requests | Words/s | parse | Ratio | Ratio by CPU time | MB |")
            rounds = [("1 to 100", _ROUND_SECONDS)] * _ROUNDS + [(name, _BRIEF_SECONDS) for name in [*_SIZES][1:]]
            for seed, (name, seconds) in enumerate(rounds):
                parsed = _parsed(run, path, device)
                requests, served = _clients(port, pid, expected, _SIZES[name], seconds, seed)
                rates = [own.words / own.seconds for own in (served, parsed)]
                by_cpu = served.words / served.cpu_seconds / (parsed.words / parsed.cpu_seconds)
                megabytes = int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) // 1024
                figures = f"{rates[0]:,.0f} | {rates[1]:,.0f} | {rates[0] / rates[1]:.2f} | {by_cpu:.2f}"
                print(f"| {name} | {seconds} | {requests} | {figures} | {megabytes} |", flush=True)
            print("\nNo request failed, and each reply had the words, tags and trees that its lines get alone.")
            raw = [(line, line, _RAW) for line in pool[:_TIMED_SENTENCES]]
            blocks = [block + "\n\n" for block in random.Random(0).sample(list(english.blocks), _TIMED_SENTENCES)]
            _one_sentence("raw", port, parser, raw)
            _one_sentence("tagged", port, parser, [(conllu.parse(own), own, ["parser"]) for own in blocks])


@contextmanager
def _server(run: Path, options: Sequence[str]) -> Iterator[tuple[int, int]]:
    command = [*_COMMAND, "serve", "--model", str(run), "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield int(re.findall(r"127\.0\.0\.1:(\d+)", server.stdout.readline())[0]), server.pid
        finally:
            server.terminate()


def _parsed(run: Path, path: Path, device: torch.device) -> Work:
    """In this process, so with no start-up."""
    start, cpu, output = time.perf_counter(), time.process_time(), path.with_name("parsed")
    gpuperm.parse(run, path, output, device=str(device))
    spent = time.perf_counter() - start, time.process_time() - cpu
    return Work(len(word_rows(output.read_text(encoding="utf-8"))), *spent)


def _cpu_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _words(lines: str) -> Words:
    return [(row[FORM], row[UPOS], row[HEAD], row[DEPREL]) for row in word_rows(lines)]


def _request(port: int, text: str, steps: Sequence[str]) -> str:
    """On a new connection, as Udapi sends it."""
    body = urlencode({"data": text} | dict.fromkeys(steps, ""))
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("POST", "/process", body, {"Content-Type": "application/x-www-form-urlencoded"})
        reply = connection.getresponse()
        assert reply.status == 200, reply.read()
        return json.loads(reply.read())["result"]


def _one_sentence(name: str, port: int, parser: LoadedParser, cases: Sequence[tuple[Any, str, Sequence[str]]]) -> None:
    """Each case is a sentence for the call, the same as text, and the steps to ask for. The second pass counts."""
    times = []
    for given, text, steps in [*cases, *cases]:
        start = time.perf_counter()
        parser(given, adapt=False)
        middle = time.perf_counter()
        _request(port, text, steps)
        times.append((middle - start, time.perf_counter() - middle))
    in_memory, served = (1000 * statistics.median(own) for own in zip(*times[len(cases) :], strict=True))
    print(f"One {name} sentence: {served:.1f} ms served, {in_memory:.1f} ms in memory, ratio {served / in_memory:.2f}")


def _clients(
    port: int, pid: int, expected: dict[str, Words], sizes: tuple[int, int], seconds: float, seed: int
) -> tuple[int, Work]:
    """The number of requests, and what the server did."""
    lines, start, cpu = list(expected), time.perf_counter(), _cpu_seconds(pid)

    def client(number: int) -> list[int]:
        generator, counts = random.Random(seed * _CLIENTS + number), []
        while time.perf_counter() < start + seconds:
            chosen = generator.sample(lines, generator.randint(*sizes))
            found = _words(_request(port, "\n".join(chosen), _RAW))
            assert found == [word for line in chosen for word in expected[line]], "a reply is wrong"
            counts.append(len(found))
        return counts

    with ThreadPoolExecutor(_CLIENTS) as threads:
        counts = [count for own in threads.map(client, range(_CLIENTS)) for count in own]
    return len(counts), Work(sum(counts), time.perf_counter() - start, _cpu_seconds(pid) - cpu)
