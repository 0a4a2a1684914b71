"""Replacing several files, when the process may be killed at any point."""

import json
import subprocess
import sys

import pytest

from jwsbm.io import atomic

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")

NAMES = ["a", "b", "c"]
OLD = dict.fromkeys(NAMES, "old") | {"mine": "kept"}
NEW = {"a": "new", "b": "new", "mine": "kept"}
# One child for each folder, which dies before its n-th change to the disk. With "fail", the fourth
# move is refused, so that the kill also lands while the moves are being undone.
KILLED = """
import os, signal, sys
from jwsbm.io import atomic

for left, folder in enumerate(sys.argv[2:]):
    if os.fork():
        os.wait()
        continue
    moves = 0

    def hook(event, arguments):
        global left, moves
        if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"):
            if (left := left - 1) < 0:
                os.kill(os.getpid(), signal.SIGKILL)
            moves += event == "os.rename"
            if event == "os.rename" and moves == 4 and sys.argv[1] == "fail":
                raise PermissionError(13, "in use")

    sys.addaudithook(hook)
    try:
        with atomic.replacing_all(folder, ["a", "b", "c"]) as staged:
            for name in "ab":
                (staged / name).write_text("new")
    finally:
        os.write(1, b"ended")
        os._exit(0)
"""


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def fill(folder):
    folder.mkdir(exist_ok=True)
    for name, text in OLD.items():
        (folder / name).write_text(text)


@pytest.mark.parametrize("mode", ["succeed", "fail"])
def test_a_kill_at_any_point_mixes_nothing_and_the_next_run_leaves_a_whole_set(tmp_path, mode):
    folders = [tmp_path / str(step) for step in range(50)]
    for folder in folders:
        fill(folder)
    done = subprocess.run([sys.executable, "-c", KILLED, mode, *folders], capture_output=True)
    assert b"ended" in done.stdout, "the last kills must come after the last step"
    partial = 0
    for folder in folders:
        found = {name: text for name, text in contents(folder).items() if text}
        assert not {"old", "new"} <= set(found.values())
        partial += found not in (OLD, NEW)
        atomic.probe(folder, NAMES)
        assert contents(folder) in (OLD, NEW)
    assert partial >= 4


def test_recovery_leaves_a_living_writer_alone(tmp_path):
    fill(tmp_path)
    with atomic.replacing_all(tmp_path, NAMES) as staged:
        (staged / "a").write_text("new")
        atomic.recover(tmp_path)
        (staged / "b").write_text("new")
    assert contents(tmp_path) == NEW


def test_a_journal_cannot_move_files_outside_its_folder(tmp_path):
    (scratch := tmp_path / "out" / ".jwsbm-12345678").mkdir(parents=True)
    (scratch / "old").mkdir()
    (scratch / "journal").write_text(json.dumps([["../mine"], []]))
    (tmp_path / "mine").write_text("kept")
    atomic.recover(tmp_path / "out")
    assert (tmp_path / "mine").read_text() == "kept"


def test_files_are_staged_in_a_folder_like_any_other_in_their_place(tmp_path):
    """On Windows a file keeps the permissions that it got from the folder where it was made."""
    (tmp_path / "usual").mkdir()
    with atomic.replacing(tmp_path / "result") as staged:
        staged.write_text("done")
        assert staged.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
