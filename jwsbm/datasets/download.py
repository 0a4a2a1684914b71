"""Pinned upstream files: found in JWSBM_DATA or the cache, or else downloaded."""

import hashlib
import os
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

from jwsbm.errors import InputError

HOST = "https://raw.githubusercontent.com"
_PATIENCE = 30  # seconds of silence from the host


class Upstream(NamedTuple):
    """A file at one commit of a GitHub repository."""

    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def name(self) -> str:
        """The file's name, which it keeps in the cache."""
        return self.path.rpartition("/")[2]

    @property
    def url(self) -> str:
        """Where the file is downloaded from."""
        return f"{HOST}/{self.repository}/{self.commit}/{self.path}"

    def matches(self, data: bytes) -> bool:
        """Return whether these are the file's bytes."""
        return hashlib.sha256(data).hexdigest() == self.sha256


def cache() -> Path:
    """Return the folder that downloads are kept in."""
    from platformdirs import user_cache_path

    return user_cache_path("jwsbm") / "datasets"


def fetch(file: Upstream) -> Path:
    """Return the path of a checked copy. With JWSBM_DATA set, nothing is downloaded or written."""
    if folder := os.environ.get("JWSBM_DATA"):
        path = Path(folder).expanduser() / file.name
        if cause := _flaw(file, path):
            cure = f"Save {file.url} there, or unset JWSBM_DATA to download it."
            raise InputError(f"{path} {cause}. {cure}")
        return path
    path = cache() / file.name
    if _flaw(file, path) and (cause := _download(file, path)):
        cure = f"Get {file.url} another way and save it as {path}, or set JWSBM_DATA."
        raise InputError(f"{file.name} {cause}. {cure}")
    return path


def _flaw(file: Upstream, path: Path) -> str | None:
    try:
        return None if file.matches(path.read_bytes()) else "has the wrong checksum"
    except OSError as error:
        return f"cannot be read ({error.strerror})"


def _download(file: Upstream, path: Path) -> str | None:
    """Save the file, or return why not."""
    try:
        with urlopen(file.url, timeout=_PATIENCE) as response:
            data = response.read()
        if not file.matches(data):
            return "was downloaded, but its checksum is wrong"
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_name(f"{path.name}.{os.getpid()}")  # no reader sees half a file
        part.write_bytes(data)
        part.replace(path)
    except (OSError, HTTPException) as error:
        return f"could not be downloaded and saved ({type(error).__name__})"
    return None
