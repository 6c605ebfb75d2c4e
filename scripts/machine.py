"""The hardware behind a page of figures."""

import os
import platform
import re
from pathlib import Path


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    return f"{os.cpu_count()} cores of {processor} ({platform.machine()}), Python {platform.python_version()}"
