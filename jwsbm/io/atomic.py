"""Writing that either finishes or leaves the earlier files as they were.

Several files cannot be replaced in one step. So the new ones are first written whole in a hidden
folder, and a journal there then commits them. If the process is killed after that, `recover`
finishes the moves. The old files all leave before a new one arrives, so the two never mix.
"""

import json
import os
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jwsbm.errors import InputError

Location = str | os.PathLike[str]

_PREFIX, _JOURNAL = ".jwsbm-", "journal"
# Where there are no locks, a journal this many seconds old has outlived its few moves.
_ABANDONED = 60


@contextmanager
def replacing(path: Location) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block finishes."""
    path = Path(path).expanduser()
    with explained(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            # A pipe or a device must be written to, not replaced.
            yield path
            return
        real = Path(os.path.realpath(path))
        with _scratch(real.parent) as scratch:
            yield scratch / real.name
            _settle(scratch / real.name, real)
            os.replace(scratch / real.name, real)


@contextmanager
def replacing_all(folder: Location, names: Sequence[str]) -> Iterator[Path]:
    """Yield a folder to write to. If the block finishes, its files replace `names` in `folder`.

    A name that the block does not write is removed, so that old and new files never mix.
    """
    folder = Path(folder).expanduser()
    with explained(folder), _scratch(folder) as scratch:
        _refuse_folders(folder, names)
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        yield new
        written = [name for name in names if (new / name).exists()]
        for name in written:
            _settle(new / name, folder / name)
        with _signals_held():
            try:
                (scratch / _JOURNAL).write_text(json.dumps([list(names), written]), "utf-8")
                for path in (scratch / _JOURNAL, new, scratch, folder):
                    _flush(path)
            except BaseException:
                (scratch / _JOURNAL).unlink(missing_ok=True)
                raise
            _move_all(scratch, names, written)


def recover(folder: Location) -> None:
    """Finish a replacement that a killed process had committed, and clear what others left."""
    for scratch in sorted(Path(folder).expanduser().glob(f"{_PREFIX}????????")):
        with suppress(OSError), ExitStack() as stack:
            if scratch.is_symlink() or not _is_abandoned(scratch, stack):
                continue
            if journal := _journal(scratch):
                with _signals_held():
                    for source, target in _moves(scratch, *journal):
                        os.replace(source, target)
                    _close(scratch)
            shutil.rmtree(scratch)


def probe(folder: Location, names: Sequence[str]) -> None:
    """Raise an InputError unless `names` can be written in the folder. Nothing is left behind."""
    folder = Path(folder).expanduser()
    with explained(folder), _scratch(folder) as scratch:
        _refuse_folders(folder, names)
        (scratch / "probe").write_bytes(b"\n")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into one line."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        in_the_way = isinstance(error, (FileExistsError, NotADirectoryError))
        cause = "a file stands where a folder is needed" if in_the_way else error.strerror or error
        raise InputError(
            f"Cannot write to {path}: {cause}. Choose another place (--out)."
        ) from None


def _refuse_folders(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"Cannot write {folder / name}: it is a folder. Move it, or choose another --out."
            )


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder on the same file system. Folders made for it go too, if empty."""
    absent = [one for one in (folder, *folder.parents) if not os.path.lexists(one)]
    scratch = None
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            recover(folder)
            # Another process may clear the new folder away in the moment before it is locked.
            while scratch is None or not scratch.exists():
                # Not by mkdtemp: on Windows, files would take its private permissions with them.
                (name := folder / f"{_PREFIX}{secrets.token_hex(4)}").mkdir()
                scratch = name
                with suppress(OSError):
                    _lock(scratch, stack, wait=True)
            yield scratch
        finally:
            # A journal that is still there guards the only copies of some files.
            if scratch is not None and not (scratch / _JOURNAL).exists():
                shutil.rmtree(scratch, ignore_errors=True)
            for one in absent:
                with suppress(OSError):
                    one.rmdir()


def _lock(scratch: Path, stack: ExitStack, wait: bool) -> None:
    """Hold a lock until the stack closes. The system frees it however the process ends."""
    if sys.platform == "win32":
        raise OSError("a folder cannot be locked")
    import fcntl

    descriptor = os.open(scratch, os.O_RDONLY | os.O_DIRECTORY)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _is_abandoned(scratch: Path, stack: ExitStack) -> bool:
    try:
        _lock(scratch, stack, wait=False)
    except BlockingIOError:
        return False
    except OSError:
        return time.time() - (scratch / _JOURNAL).stat().st_mtime > _ABANDONED
    return True


def _journal(scratch: Path) -> tuple[list[str], list[str]] | None:
    """Return the names to replace and those written, or None if nothing was committed."""
    try:
        names, written = json.loads((scratch / _JOURNAL).read_text("utf-8"))
        plain = all(name == Path(name).name and name not in ("", "..") for name in names + written)
    except (FileNotFoundError, ValueError, TypeError):
        return None
    # A folder that came from elsewhere must not move files outside itself.
    linked = any((scratch / part).is_symlink() for part in ("new", "old"))
    return (names, written) if plain and not linked else None


def _settle(new: Path, old: Path) -> None:
    """Put the new file on the disk, with the permissions of the one that it replaces."""
    with open(new, "rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(old, new)


def _flush(path: Path) -> None:
    """Put a file, or a folder's list of files, on the disk where the system can."""
    with suppress(OSError), ExitStack() as stack:
        stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
        os.fsync(descriptor)


def _moves(scratch: Path, names: Sequence[str], written: Sequence[str]) -> list[tuple[Path, Path]]:
    """Return the moves that remain, however many have been made."""
    folder, waiting = (
        scratch.parent,
        [name for name in written if (scratch / "new" / name).exists()],
    )
    stale = [name for name in names if name in waiting or name not in written]
    out = [(folder / x, scratch / "old" / x) for x in stale if os.path.lexists(folder / x)]
    return [*out, *((scratch / "new" / name, folder / name) for name in waiting)]


def _move_all(scratch: Path, names: Sequence[str], written: Sequence[str]) -> None:
    done = []
    try:
        for source, target in _moves(scratch, names, written):
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        _close(scratch)
        raise
    _close(scratch)


def _close(scratch: Path) -> None:
    _flush(scratch.parent)
    (scratch / _JOURNAL).unlink()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C, a hang-up and a request to terminate until the block ends."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in signal.Signals:
            if (
                number.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
                and signal.getsignal(number) is not None
            ):
                handlers[number] = signal.signal(number, lambda got, _: caught.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in caught[:1]:
            signal.raise_signal(got)
