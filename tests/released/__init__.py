"""What a released version wrote and answered, and the means to ask the same of this one."""

import gzip
import json
from pathlib import Path

FIRST = Path(__file__).parent / "0001"


def recorded():
    return json.loads(gzip.decompress((FIRST / "answers.json.gz").read_bytes()))
