"""The most memory that this process has held."""

import resource
import sys
from pathlib import Path


def peak():
    """Return bytes. On Linux ``getrusage`` would count the peak of the parent process too."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
