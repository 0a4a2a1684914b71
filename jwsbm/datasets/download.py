"""Pinned upstream files: found in JWSBM_DATA or the cache, or else downloaded."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from jwsbm.errors import InputError

HOST = "https://raw.githubusercontent.com"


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


def cache() -> Path:
    """Return the folder that downloads are kept in."""
    from platformdirs import user_cache_path

    return user_cache_path("jwsbm") / "datasets"


def fetch(file: Upstream) -> Path:
    """Return the path of a checked copy. With JWSBM_DATA set, nothing is downloaded or written."""
    if folder := os.environ.get("JWSBM_DATA"):
        return _local(file, Path(folder).expanduser() / file.name)
    import pooch

    cure = f"Get {file.url} another way and save it as {cache() / file.name}, or set JWSBM_DATA."
    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        known = f"sha256:{file.sha256}"
        return Path(pooch.retrieve(file.url, known, file.name, cache(), downloader=downloader))
    except OSError as error:
        cause = f"could not be downloaded and saved ({type(error).__name__})"
    except ValueError:
        cause = "was downloaded, but its checksum is wrong"
    raise InputError(f"{file.name} {cause}. {cure}")


def _local(file: Upstream, path: Path) -> Path:
    try:
        if hashlib.sha256(path.read_bytes()).hexdigest() == file.sha256:
            return path
        cause = "has the wrong checksum"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    raise InputError(f"{path} {cause}. Save {file.url} there, or unset JWSBM_DATA to download it.")
