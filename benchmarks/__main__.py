"""Run each part in a process of its own, so that no part's threads or imports touch another."""

import re
import subprocess
import sys
from pathlib import Path

# Every module that can be run is a part.
PARTS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if '__name__ == "__main__"' in path.read_text(encoding="utf-8")
)


def cpu_name() -> str:
    from delaywell.native.loader import cpu

    info = Path("/proc/cpuinfo")
    brand = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return f"{brand[1]} ({cpu()[0]})" if brand else cpu()[0]


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    print(f"CPU: {cpu_name()}", flush=True)
    failed = [
        part
        for part in sys.argv[1:] or PARTS
        if subprocess.run([sys.executable, "-m", f"benchmarks.{part}"]).returncode
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
