import atexit
import os
import shutil
import sys
import tempfile
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pytest

# The tests' networks are so small that compiling takes far longer than running.
os.environ["XLA_FLAGS"] = f"--xla_backend_optimization_level=0 {os.environ.get('XLA_FLAGS', '')}"

# Workers, commands and notebooks share what any of them has compiled.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jwsbm-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks beside the checkout. They may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real networks are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def yardstick(shared):
    """An independent implementation of the default model's score, kept with the networks."""
    spec = spec_from_file_location("yardstick", shared / "tools" / "yardstick.py")
    sys.modules["yardstick"] = module = module_from_spec(spec)
    exec(compile(Path(spec.origin).read_text(), spec.origin, "exec"), vars(module))
    return module


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Commands run by the tests keep their compiled code out of the user's cache."""
    os.environ["JWSBM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
