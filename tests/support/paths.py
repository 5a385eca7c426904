"""Where things lie in the checkout."""

from pathlib import Path

SUPPORT = Path(__file__).parent
DATA, TOP = SUPPORT.parent / "data", SUPPORT.parent.parent
