"""Headless Chromium, driven through its DevTools pipe. It can reach only 127.0.0.1."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --no-proxy-server --remote-debugging-pipe"
)


class Tab:
    def __init__(self, process):
        self.process, self.numbers, self.session, self.events, self.rest = process, count(1), {}, [], b""
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def _message(self):
        while b"\0" not in self.rest:
            more = self.process.stdout.read1()
            assert more, "Chromium has ended"
            self.rest += more
        message, _, self.rest = self.rest.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        asked = {"id": next(self.numbers), "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(asked).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self._message()).get("id") != asked["id"]:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def wait_for(self, is_done):
        while not is_done():
            self.events.append(self._message())

    def open(self, url, *, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        loads = len(self.seen("Page.loadEventFired"))
        self.call("Page.navigate", url=url)
        self.wait_for(lambda: len(self.seen("Page.loadEventFired")) > loads)

    def run(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True, userGesture=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def until(self, condition):
        self.run(
            f"new Promise((done) => {{ const look = () => ({condition}) ? done() : setTimeout(look, 20); look() }})"
        )

    def press(self, key, code, *, control=False):
        text = "\r" * (key == "Enter" and not control)
        pressed = {"key": key, "windowsVirtualKeyCode": code, "modifiers": 2 * control}
        self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **pressed)
        self.call("Input.dispatchKeyEvent", type="keyUp", **pressed)


@contextmanager
def chromium(profile):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")) or not shutil.which("timeout"):
        pytest.skip("needs Chromium and timeout on the PATH")
    flags = [*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={profile}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    # It reads its commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", "timeout", "180", browser, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()
