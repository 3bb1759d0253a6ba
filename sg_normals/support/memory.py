"""How much memory a job may take. This cannot use psutil, since the Blender extension has only NumPy and SciPy."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

# What is assumed where the system does not say, in bytes.
_UNKNOWN = 4 << 30
# A container's limit and its use, for cgroups version 2 and version 1.
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def available_memory() -> int:
    """In bytes: what is free or can be freed, within the limits of a container and of the process."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX, as eight 64-bit words. It starts with its own size.
        status = (ctypes.c_uint64 * 8)(64)
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN
    else:
        import resource

        amounts = [_physical()]
        for limit_file, usage_file, key in _CGROUP_FILES:
            with suppress(OSError, ValueError):
                amounts.append(int(Path(limit_file).read_text()) - _entry(usage_file, key))
        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        with suppress(OSError, ValueError):
            amounts += [limit - 1024 * _entry("/proc/self/status", "VmSize:")] * (limit != resource.RLIM_INFINITY)
        return max(min(amounts), 0)


def _physical() -> int:
    with suppress(OSError, ValueError):
        return 1024 * _entry("/proc/meminfo", "MemAvailable:")
    # macOS tells only the total.
    with suppress(AttributeError, OSError, ValueError):
        return getattr(os, "sysconf")("SC_PHYS_PAGES") * getattr(os, "sysconf")("SC_PAGE_SIZE") // 2  # noqa: B009
    return _UNKNOWN


def _entry(file: str, key: str) -> int:
    words = Path(file).read_text().split()
    return int(words[words.index(key) + 1])
