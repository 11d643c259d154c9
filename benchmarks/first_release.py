"""The first release's command line, to be timed beside this one's."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

COMMIT = "23820e1"
PACKAGES = ("app", "etl", "schema", "valuation")
ROOT = Path(__file__).parents[1]


def program(given: str, folder: Path) -> list[str]:
    """`given` is an installed `backpay`, or a commit. That is written to the folder, and run on the same libraries."""
    if shutil.which(given):
        return [given]
    archive = subprocess.run(["git", "archive", "--format=zip", given, *PACKAGES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"{given} is neither a program nor a commit of this clone. Give --released one of the two.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    compileall.compile_dir(folder, quiet=1)
    path = os.pathsep.join(str(folder / package) for package in PACKAGES)
    return ["env", f"PYTHONPATH={path}", sys.executable, "-m", "backpay"]
