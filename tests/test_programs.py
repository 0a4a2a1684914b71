"""A program that is kept on disk gives the same answer, and is never taken for another."""

from functools import partial
from threading import Event, current_thread, main_thread

import jax
import numpy as np
import pytest
from jax.tree_util import Partial

from jwsbm import _programs
from jwsbm._programs import Kept, loading_ahead
from jwsbm.families import special
from jwsbm.families.arrays import gammaln

X = np.arange(1, 5, dtype=np.float32)
LOG_FACTORIALS = np.log([1, 1, 2, 6])


@pytest.fixture
def folder(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.jit(lambda x: x + 1)(1)  # JAX keeps the folder that it first used
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


def as_a_new_process(traces, inner, x):
    def apply(function, x):
        traces.append(x)
        return function(x)

    return Kept(apply, jax.jit)(Partial(inner), x)


def test_a_program_is_traced_once_for_each_function_and_shape_and_again_if_damaged(folder):
    call = partial(as_a_new_process, traces := [])
    for _ in range(2):
        assert call(special.digamma, X)[0] == pytest.approx(-np.euler_gamma, abs=1e-5)
        assert call(gammaln, X) == pytest.approx(LOG_FACTORIALS, abs=1e-5)
        assert len(call(special.digamma, X[:2])) == 2
    assert len(traces) == 3
    for path in folder.glob("jwsbm-*"):
        path.write_bytes(path.read_bytes()[:-9] + b"something")
    for _ in range(2):
        assert call(gammaln, X) == pytest.approx(LOG_FACTORIALS, abs=1e-5)
    assert len(traces) == 4


def test_a_program_is_loaded_ahead_but_not_one_that_other_code_or_hardware_made(
    folder, monkeypatch
):
    call = partial(as_a_new_process, traces := [], gammaln)
    call(X)
    (own,) = folder.glob("jwsbm-*")
    (folder / "jwsbm-0123-apply-4567").write_bytes(own.read_bytes())
    loads, load, begun = [], _programs._loaded, Event()

    def watched(path):
        loads.append((path, current_thread() is main_thread()))
        begun.set()
        return load(path)

    monkeypatch.setattr(_programs, "_loaded", watched)
    with loading_ahead(folder):
        assert list(_programs._LOADING) == [own]
        assert begun.wait(60)
        assert call(X) == pytest.approx(LOG_FACTORIALS, abs=1e-5)
    assert (loads, len(traces)) == ([(own, False)], 1)


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("function", [doubled, lambda x: 2 * x])
def test_a_users_function_is_not_kept_since_its_code_may_change(folder, function):
    assert as_a_new_process([], function, X).tolist() == [2, 4, 6, 8]
    assert not list(folder.glob("jwsbm-*"))


def test_a_rehearsal_compiles_a_chain_of_programs_and_runs_none():
    traces = []

    def halved(x):
        traces.append(x)
        return x[::2] / 2

    program = Kept(halved, jax.jit)
    _programs.rehearse(lambda x: traces.append(program(program(x))), X)
    assert len(traces) == 3 and not isinstance(traces[-1], jax.Array)
    assert program(program(X)).tolist() == [0.25] and len(traces) == 3


def test_a_users_family_is_never_named_for_a_kept_program():
    from families.cases import rayleigh

    from jwsbm import families

    assert _programs._digest(families.normal.log_partition) is not None
    assert _programs._digest(rayleigh) is None


def test_no_program_is_kept_where_others_can_write_or_the_cache_is_off(tmp_path):
    tmp_path.chmod(0o700)
    assert _programs.may_keep_in(tmp_path)
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert not _programs.may_keep_in(tmp_path)
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    tmp_path.chmod(0o777)
    assert not _programs.may_keep_in(tmp_path)
