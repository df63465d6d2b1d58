"""Headless Chromium, driven over a pipe, so that no socket is opened."""

import json
import os
import shutil
import subprocess
from itertools import count

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]


class Browser:
    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # It reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._numbers, self._unread, self._events, self._session = count(1), b"", [], {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self._call(f"{domain}.enable")

    def visit(self, path, script="0"):
        """What the page requested beyond itself, its errors, and the value of a script that is run in it."""
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not self._named("Page.loadEventFired"):
            self._events.append(self._next())
        outcome = self._call("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        urls = [each["request"]["url"] for each in self._named("Network.requestWillBeSent")]
        errors = self._named("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
        return (
            [url for url in urls if not url.startswith(("data:", path.as_uri()))],
            errors,
            outcome["result"].get("value"),
        )

    def close(self):
        self._send("Browser.close", {}, {})
        self._process.communicate(timeout=60)

    def _named(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _send(self, method, parameters, session):
        message = {"id": next(self._numbers), "method": method, "params": parameters, **session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        return message["id"]

    def _call(self, method, **parameters):
        number = self._send(method, parameters, self._session)
        while (message := self._next()).get("id") != number:
            self._events.append(message)
        return message["result"]

    def _next(self):
        while b"\0" not in self._unread:
            piece = self._process.stdout.read(1 << 20)
            assert piece, "Chromium ended"
            self._unread += piece
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
