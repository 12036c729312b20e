"""`python -m benchmarks`: runs each benchmark in a process of its own, on one BLAS thread."""

import os
import subprocess
import sys
from pathlib import Path

modules = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if "\ndef main(" in path.read_text(encoding="utf-8")
]
environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
failed = []
for module in modules:
    print(f"\n## python -m benchmarks.{module}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{module}"], env=environment).returncode:
        failed.append(module)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
