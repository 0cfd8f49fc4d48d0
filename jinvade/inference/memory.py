"""The memory that there is on the host and on each GPU, and what a batch of chains would take of it.

With several processes, all must ask together. Each gets the least of all answers, so that all decide alike.
"""

import math
import os
import socket
import zlib
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from jinvade.inference import cgroups
from jinvade.inference.devices import from_each_process

_PROGRAM = 1.3e9  # the bytes of the libraries and the compiler
_RESULT = 0.1  # the share of a chain's memory that its state and its record take


def _least(size: float) -> float:
    least = int(from_each_process(int(min(size / 2**20, 2**31))).min())
    return math.inf if least == 2**31 else least * 2**20


@cache
def host_memory() -> float:
    """This process's share of its host or container, in bytes, or infinity if the system does not say."""
    whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    host = zlib.crc32(socket.gethostname().encode())
    return _least(min(whole, cgroups.memory_limit()) / np.sum(from_each_process(host) == host))


@cache
def gpu_memory() -> float | None:
    """The bytes that JAX may use on the smallest GPU, or infinity if it does not say. None if it runs on CPUs."""
    if jax.default_backend() == "cpu":
        return None
    return _least(min((device.memory_stats() or {}).get("bytes_limit") or math.inf for device in jax.local_devices()))


def working_memory() -> float:
    """Where chains run, over all devices."""
    gpu = gpu_memory()
    return host_memory() * jax.process_count() if gpu is None else gpu * jax.device_count()


def mapped_share() -> float:
    """The share that this process uses of the memory mappings that Linux allows it, or 0 on another system."""
    try:
        with open("/proc/self/maps", "rb") as mappings, open("/proc/sys/vm/max_map_count", "rb") as limit:
            return sum(1 for _ in mappings) / int(limit.read())
    except OSError:
        return 0.0


class Demand(NamedTuple):
    """The bytes that are needed in one place, and those that it has."""

    place: str
    needed: float
    available: float

    def __str__(self) -> str:
        return f"{self.needed / 2**30:,.1f} GB{self.place}"


def demands(size: Callable[[int], float], chains: int, fits: int = 1) -> list[Demand]:
    """Of a batch of fits with this many chains each. `size` gives the bytes of one fit with some number of chains."""
    gpu, processes = gpu_memory(), jax.process_count()
    places = processes if gpu is None else jax.device_count()
    own = size(fits * math.ceil(chains / places)) + (fits - 1) * size(0)
    # The results of all chains come to every host, and between hosts they pass through every GPU.
    results = _RESULT * fits * chains * (size(1) - size(0))
    own += results if processes > 1 else 0
    host = " in each process" if processes > 1 else "" if gpu is None else " on the host"
    if gpu is None:
        return [Demand(host, _PROGRAM + own, host_memory())]
    return [Demand(" on each GPU", own, gpu), Demand(host, _PROGRAM + fits * size(0) + results, host_memory())]
