"""What the upper layers do for the objects of this one, such as putting a result into words.

The package's `__init__` fills the table, so that this layer knows nothing of those above it.
"""

from collections.abc import Callable
from typing import Any

SERVICES: dict[str, Callable[..., Any]] = {}
