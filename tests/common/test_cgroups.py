"""Limits of containers and batch jobs, on copies of the files that Linux shows."""

from math import inf

import pytest
from support import SINES, run

from kframework import InputError
from kframework.common import cgroups
from kframework.common.machine import cores as usable_cores

MB = 10**6
UNLIMITED = 9223372036854771712  # how version 1 writes it
V2 = "35 24 0:30 {} /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "32 23 0:29 / /sys/fs/cgroup ro - tmpfs tmpfs ro,mode=755\n"
    "33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw shared:4 - cgroup cgroup rw,cpu,cpuacct\n"
    "34 32 0:31 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)

# The mounts, the process's groups, the files under /sys/fs/cgroup; the bytes left, and the cores.
MACHINES = {
    "Slurm, version 2": (
        V2.format("/"),
        "0::/slurm/job_7/step_0/task_0\n",
        {
            "slurm/memory.max": "max",
            "slurm/job_7/memory.max": 500 * MB,
            "slurm/job_7/memory.current": 400 * MB,
            "slurm/job_7/memory.stat": f"anon 1\nactive_file {100 * MB}\ninactive_file {200 * MB}",
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/step_0/memory.max": 900 * MB,
            "slurm/job_7/step_0/cpu.max": "400000 100000",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": MB,
        },
        (400 * MB, 2.5),
    ),
    "Slurm, version 1": (
        V1.format("/"),
        "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n0::/user\n",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/other/memory.limit_in_bytes": MB,
            "memory/slurm/job_7/memory.limit_in_bytes": 500 * MB,
            "memory/slurm/job_7/memory.usage_in_bytes": 300 * MB,
            "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MB}",
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 25000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 50000,
        },
        (250 * MB, 0.5),
    ),
    "a container with its own namespace": (
        V2.format("/"),
        "0::/\n",
        {"memory.max": 300 * MB, "cpu.max": "200000 100000"},
        (300 * MB, 2),
    ),
    "a group inside a container that sees only its part of the tree": (
        V1.format(r"/docker/my\040box"),
        "4:memory:/docker/my box/inner\n2:cpu,cpuacct:/docker/my box\n",
        {
            "memory/memory.limit_in_bytes": 300 * MB,
            "memory/inner/memory.limit_in_bytes": 200 * MB,
            "cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        (200 * MB, 3),
    ),
    "a mount of another part of the tree": (
        V2.format("/.."),
        "0::/\n",
        {"memory.max": 300 * MB},
        (300 * MB, inf),
    ),
    "no limits": (V2.format("/"), "0::/user\n", {"user/memory.max": "max"}, (inf, inf)),
    "not Linux": (None, None, {}, (inf, inf)),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def pretend(name):
        mounts, groups, files, expected = MACHINES[name]
        files = {f"sys/fs/cgroup/{path}": f"{text}\n" for path, text in files.items()}
        if mounts:
            files |= {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}
        for path, text in files.items():
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(text)
        monkeypatch.setattr(cgroups, "ROOT", tmp_path)
        return expected

    return pretend


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_limit_above_the_process_is_found(machine, name):
    expected = machine(name)
    assert (cgroups.bytes_left(), cgroups.cores()) == expected


def test_a_study_too_large_for_its_job_is_refused(machine):
    machine("Slurm, version 2")
    with pytest.raises(InputError, match=r"0\.4 GiB are available"):
        run(initial=SINES, n=400)


@pytest.mark.parametrize(
    ("name", "cores"), [("Slurm, version 2", 3), ("Slurm, version 1", 1), ("no limits", 64)]
)
def test_a_quota_bounds_the_cores(machine, monkeypatch, name, cores):
    machine(name)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert usable_cores() == cores
