"""The flags with which several processes share one fit."""

import argparse
import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from ipaddress import ip_address

from jwsbm._data.hosts import Hosts
from jwsbm.cli.status import INTERRUPTED
from jwsbm.errors import InputError


def add_host_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument_group("several hosts, each of which runs the command").add_argument
    add("--hosts", metavar="N", type=int, help="how many share FILE; each reads only its part")
    add("--host", metavar="I", type=int, help="which this is, from 0; host 0 writes the results")
    add("--coordinator", metavar="ADDRESS:PORT", help="where host 0 listens")


@contextmanager
def among_hosts(args: argparse.Namespace) -> Iterator[bool]:
    """Join the hosts that the flags name, and yield whether there are any."""
    if not _wants_hosts(args):
        yield False
        return
    join(args.coordinator, args.hosts, args.host)
    try:
        with _without_native_output(args.owns_process), Hosts(args.host, args.hosts).together():
            yield True
    except BaseException as error:
        # JAX would wait minutes for the others on its way out, and they for this host.
        if args.owns_process and not isinstance(error, InputError):
            atexit.register(os._exit, INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1)
        if "Gloo" in str(error) and not isinstance(error, InputError):
            raise InputError(
                "Another host has stopped; its output says why. Run the command again on all."
            ) from error
        raise


@contextmanager
def _without_native_output(owns_process: bool) -> Iterator[None]:
    """Print through a copy of the standard output, since Gloo announces each connection on it."""
    if not owns_process:
        yield
        return
    sys.stdout.flush()
    usual, encoding = os.dup(1), sys.stdout.encoding
    with (
        open(usual, "w", 1, encoding, "backslashreplace") as copy,
        open(os.devnull, "w") as nowhere,
    ):
        os.dup2(nowhere.fileno(), 1)
        try:
            with redirect_stdout(copy):
                yield
        finally:
            os.dup2(usual, 1)


def _wants_hosts(args: argparse.Namespace) -> bool:
    """Return whether the flags ask for a fit in parts, having checked them."""
    given = [args.hosts, args.host, args.coordinator]
    if given == [None] * 3:
        return False
    if None in given:
        raise InputError("--hosts, --host and --coordinator go together. Give all three.")
    if not 0 <= args.host < args.hosts:
        raise InputError(f"--host {args.host} is not one of {args.hosts} hosts. Count from 0.")
    address, _, port = args.coordinator.rpartition(":")
    if not (address and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise InputError(f"--coordinator {args.coordinator} is not usable. Write 10.0.0.1:7000.")
    return True


def join(coordinator: str, count: int, index: int) -> None:
    """Start `jax.distributed`. With a coordinator on loopback, nothing listens anywhere else."""
    import jax

    jax.distributed.initialize(coordinator, count, index, coordinator_bind_address=coordinator)
    if _is_loopback(address := coordinator.rpartition(":")[0].strip("[]")):
        # The CPU's collectives listen on the machine's own name, and JAX has no setting for that.
        from jax._src import distributed, xla_bridge
        from jax._src.lib import _jax

        gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname=address)
        xla_bridge.register_backend_factory("cpu", partial(xla_bridge.make_cpu_client, gloo))


def _is_loopback(address: str) -> bool:
    try:
        return address == "localhost" or ip_address(address).is_loopback
    except ValueError:
        return False
