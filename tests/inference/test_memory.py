"""Limits read from control groups that the tests lay out, and demands on GPUs that they make up."""

import math
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jinvade
from jinvade.commands import studies
from jinvade.inference import batches, calibration, cgroups, devices, memory
from jinvade.inference.hardware import GPU, assuming
from tests.resumed import STORED

GB = 2**30
V2 = "30 23 0:26 {top} /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 25 0:29 {top} /cg/memory rw shared:9 - cgroup cgroup rw,memory\n"
    "34 25 0:30 {top} /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 25 0:31 {top} /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
)
NONE = 9223372036854771712
# The mounts, this process's groups, the files under /cg, and the limits that follow.
LAYOUTS = {
    "no control groups": ("", "", {}, math.inf, math.inf),
    "version 2, no limit": (
        V2.format(top="/"),
        "0::/a",
        {"a/memory.max": "max", "a/cpu.max": "max 100000"},
        math.inf,
        math.inf,
    ),
    "version 2, a container": (
        V2.format(top="/"),
        "0::/",
        {"memory.max": 2 * GB, "cpu.max": "150000 100000"},
        2 * GB,
        1.5,
    ),
    "version 2, a job above its task": (
        V2.format(top="/"),
        "0::/job/step/task",
        {
            "job/memory.max": 3 * GB,
            "job/step/memory.max": 5 * GB,
            "job/step/task/memory.max": "max",
            "job/step/cpu.max": "400000 100000",
            "other/memory.max": GB,
        },
        3 * GB,
        4,
    ),
    "version 1, no limit": (
        V1.format(top="/"),
        "5:memory:/\n4:cpu,cpuacct:/",
        {
            "memory/memory.limit_in_bytes": NONE,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 1000,
        },
        math.inf,
        math.inf,
    ),
    "version 1, a container that sees only its own group": (
        V1.format(top="/docker/f0"),
        "5:memory:/docker/f0\n4:cpu,cpuacct:/docker/f0\n3:cpuset:/",
        {
            "memory/memory.limit_in_bytes": GB,
            "cpu,cpuacct/cpu.cfs_quota_us": 500,
            "cpu,cpuacct/cpu.cfs_period_us": 1000,
        },
        GB,
        0.5,
    ),
    "version 1, a limit above what can be seen": (
        V1.format(top="/pod/f0"),
        "5:memory:/pod/f0",
        {"memory/memory.limit_in_bytes": NONE, "memory/memory.stat": f"rss 5\nhierarchical_memory_limit {6 * GB}"},
        6 * GB,
        math.inf,
    ),
    "both versions, each controller in its own group": (
        V1.format(top="/") + V2.format(top="/").replace("/cg", "/cg/unified"),
        "5:memory:/job/task\n4:cpu,cpuacct:/other\n0::/",
        {"memory/job/memory.limit_in_bytes": 7 * GB, "memory/other/memory.limit_in_bytes": GB},
        7 * GB,
        math.inf,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_tightest_limit_of_a_group_and_those_above_it_is_found(name, tmp_path):
    mounts, groups, files, *limits = LAYOUTS[name]
    files = {f"cg/{path}": text for path, text in files.items()}
    for path, text in (files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert [cgroups.memory_limit(tmp_path), cgroups.cpu_limit(tmp_path)] == limits


def test_a_containers_limits_bound_the_cores_and_the_memory_that_its_processes_share(monkeypatch):
    monkeypatch.setattr(cgroups, "cpu_limit", lambda: 0.5)
    monkeypatch.setattr(cgroups, "memory_limit", lambda: GB)
    assert (devices.cores.__wrapped__(), memory.host_memory.__wrapped__()) == (1, GB)
    monkeypatch.setattr(memory, "from_each_process", lambda own: np.array([own, own, own + 1]))
    assert memory.host_memory.__wrapped__() == GB / 2


@pytest.fixture
def gpus(monkeypatch):
    """Pretend that each of some hosts has GPUs of these sizes."""

    def pretend(*sizes, hosts=1, host=64):
        own = [SimpleNamespace(memory_stats=lambda size=size: size and {"bytes_limit": size * GB}) for size in sizes]
        fake = SimpleNamespace(
            default_backend=lambda: "gpu",
            local_devices=lambda: own,
            device_count=lambda: hosts * len(own),
            process_count=lambda: hosts,
        )
        monkeypatch.setattr(memory, "jax", fake)
        monkeypatch.setattr(jax, "device_count", fake.device_count)
        monkeypatch.setattr(memory, "host_memory", lambda: host * GB)
        memory.gpu_memory.cache_clear()

    with assuming(GPU):
        yield pretend
    memory.gpu_memory.cache_clear()


STUDY = SimpleNamespace(memory=lambda chains: (0.5 + chains / 4) * GB)


def test_chains_are_shared_between_the_gpus_and_must_fit_the_smallest(gpus):
    gpus(10, host=4)
    studies.check_memory("study", STUDY, 38)
    with pytest.raises(jinvade.InputError, match=r"39 chains needs about 10\.2 GB on each GPU, and there are 10\.0"):
        studies.check_memory("study", STUDY, 39)
    gpus(40, 10, 40, 40)
    studies.check_memory("study", STUDY, 4 * 38)
    with pytest.raises(jinvade.InputError, match="on each GPU"):
        studies.check_memory("study", STUDY, 4 * 38 + 1)
    assert memory.working_memory() == 40 * GB
    gpus(80, host=2)
    with pytest.raises(jinvade.InputError, match=r"3\.3 GB on the host, and there are 2\.0"):
        studies.check_memory("study", STUDY, 64)


def test_default_chains_and_batches_follow_the_number_and_size_of_the_gpus(gpus):
    for sizes, hosts, chains in (
        ([80], 1, 64),
        ([80] * 4, 1, 256),
        ([10] * 4, 1, 64),
        ([80] * 4, 2, 512),
        ([0], 1, 64),
    ):
        gpus(*sizes, hosts=hosts)
        assert studies.default_chains(STUDY) == chains
    gpus(80)
    assert studies.fits_in_memory(STUDY, 64, 2) and not studies.fits_in_memory(STUDY, 64, 3)
    gpus(8, 8)
    assert [calibration._at_once(size) for size in (GB, 100 * GB, 1)] == [8, 2, 8192]


def test_a_gpu_holds_all_its_grid_chains_at_once_and_check_names_both_memories(gpus):
    gpus(80)
    study = STORED / "grid" / "study" / "study.toml"
    size = studies.open_study(study)[1].memory
    assert size(1000) - size(0) == 1000 * (size(1) - size(0))
    assert "A fit with 64 chains needs about 0.0 GB on each GPU and 1.2 GB on the host." in jinvade.check(study)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits a process's mappings")
def test_compiled_code_is_let_go_before_the_mappings_run_out(monkeypatch):
    def compiled(size):
        def chain(x):
            return [jnp.sin(jnp.tile(x, k)) for k in range(1, 40)]

        batches._compiled(jax.jit(chain), *batches.form_of((np.ones(size, np.float32),)))
        return memory.mapped_share()

    first, second = compiled(1), compiled(2)
    assert 0 < first < second < 1
    monkeypatch.setattr(batches, "_MOST_MAPPED", second - (second - first) / 2)
    assert compiled(3) < second and batches._compiled.cache_info().currsize == 1
