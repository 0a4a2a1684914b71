"""Writing that either finishes or leaves the earlier files as they were."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jwsbm.errors import InputError

Location = str | os.PathLike[str]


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
        moves = [(folder / name, old / name) for name in names if os.path.lexists(folder / name)]
        _move_all([*moves, *((new / name, folder / name) for name in written)])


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
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".jwsbm-", dir=folder))
        yield scratch
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
        for one in absent:
            with suppress(OSError):
                one.rmdir()


def _settle(new: Path, old: Path) -> None:
    """Put the new file on the disk, with the permissions of the one that it replaces."""
    with open(new, "rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(old, new)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    with _signals_held():
        try:
            for source, target in moves:
                os.replace(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                os.replace(target, source)
            raise


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and a request to terminate until the block ends."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda got, _: caught.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in caught[:1]:
            signal.raise_signal(got)
