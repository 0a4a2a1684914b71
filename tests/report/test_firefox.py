"""The report in Firefox, which Playwright cannot drive, by Firefox's own Marionette protocol."""

import json
import shutil
import socket
import subprocess
import time

import pytest
from trees import tree

from jwsbm.report import write_report

pytestmark = pytest.mark.slow
SHOWN = "document.querySelector('#panel h3')?.textContent"


@pytest.fixture
def firefox(tmp_path):
    """Return a function that sends a command to a Firefox that is offline."""
    path = next(filter(None, map(shutil.which, ("firefox-esr", "firefox"))), None)
    if path is None:
        pytest.skip("firefox is not on PATH")
    (tmp_path / "user.js").write_text('user_pref("marionette.port", 0);')
    words = [path, "--headless", "--offline", "--marionette", "--profile", tmp_path]
    port = tmp_path / "MarionetteActivePort"
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: port.exists() and port.read_text())
            with socket.create_connection(("127.0.0.1", int(port.read_text())), 60) as line:
                stream = line.makefile("rb")

                def answer():
                    length = b"".join(iter(lambda: stream.read(1), b":"))
                    return json.loads(stream.read(int(length)))

                def send(command, **arguments):
                    text = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
                    line.sendall(b"%d:%s" % (len(text), text))
                    *_, error, result = answer()
                    assert error is None
                    return result.get("value")

                answer()
                send("NewSession")
                yield send
                stream.close()
        finally:
            process.terminate()


def until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_place_the_ranking_and_the_search_work(firefox, tmp_path):
    def value(code):
        return firefox("ExecuteScript", script=f"return {code}", args=[])

    def enter(name, text, event="change"):
        box = f"document.getElementById('{name}')"
        value(f"({box}.value = '{text}', {box}.dispatchEvent(new Event('{event}')))")

    fit = tree()
    names = ["Apis.mellifera"] + ["other"] * (fit.network.n - 1)
    write_report(fit, tmp_path / "report.html", attributes={"species": names})
    firefox("Navigate", url=(tmp_path / "report.html").as_uri())
    until(lambda: value(SHOWN))
    assert "Pairs of groups" in value("document.getElementById('panel').textContent")
    for name, choice in (("open", 7), ("level", 2), ("level", 0)):
        enter(name, choice)
    assert value(SHOWN) == "Group 7 of level 0"
    enter("open", 3)
    for command in ("Back", "Refresh"):
        firefox(command)
        until(lambda: value(SHOWN) == "Group 7 of level 0")
    enter("find", "apis mellifera", "input")
    assert value(SHOWN) != "Group 7 of level 0"
    assert str(fit.names[0]) in value("document.getElementById('panel').textContent")
