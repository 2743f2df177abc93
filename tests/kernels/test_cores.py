import os

import pytest

from bayes_ssm.kernels import cores
from bayes_ssm.kernels.cores import cpu_quota


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", {"cpu.max": "1000 100000\n"}, 1),
        ("0::/", {"cpu.max": "6400000 100000\n"}, 8),
        ("0::/", {"cpu.max": "max 100000\n"}, 8),
        ("0::/", {"cpu.max": ""}, 8),
        ("0::/a/b:c", {"a/cpu.max": "300000 100000", "a/b:c/cpu.max": "500000 100000"}, 3),
        ("0::/a/b:c", {"a/cpu.max": "max 100000", "a/b:c/cpu.max": "500000 100000"}, 5),
        ("3:cpu,cpuacct:/docker/1f\n0::/", version_1("cpu,cpuacct", 300000), 3),
        ("2:cpuset:/b\n1:cpu:/a", version_1("cpu/a", 400000) | version_1("cpu/b", 100000), 4),
        ("1:cpu:/", version_1("cpu", -1), 8),
        (None, {}, 8),
    ],
)
def test_cores_keep_to_a_containers_quota(tmp_path, monkeypatch, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: cpu_quota(tmp_path))
    assert cores.cores() == expected
