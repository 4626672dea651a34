"""Short hashes, by which runs are known."""

import hashlib
import json
from typing import Any


def digest(*parts: Any) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]
