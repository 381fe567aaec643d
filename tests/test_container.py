import math

import pytest

from modelcs import _resources
from modelcs._container import cpu_quota, memory_limit


@pytest.mark.parametrize(
    ("group", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "4096"}, 1.5, 4096),
        ("0::/job/step", {"job/cpu.max": "2 1", "job/step/cpu.max": "max 1"}, 2, math.inf),
        (
            "3:cpu,cpuacct:/a",
            {"cpu/a/cpu.cfs_quota_us": "3", "cpu/a/cpu.cfs_period_us": "1"},
            3,
            math.inf,
        ),
        ("", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"}, math.inf, math.inf),
        ("2:memory:/a", {"memory/a/memory.limit_in_bytes": "7"}, math.inf, 7),
    ],
)
def test_limits(tmp_path, group, files, cores, memory):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (cpu_quota(tmp_path), memory_limit(tmp_path)) == (cores, memory)


def test_cores_keep_to_the_quota(monkeypatch):
    monkeypatch.setattr(_resources, "_quota", lambda: 0.5)
    assert _resources.cores() == 1
