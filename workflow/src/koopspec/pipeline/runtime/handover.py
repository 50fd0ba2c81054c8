"""A job's settings as one word of its command."""

import hashlib
import json
from pathlib import Path
from typing import Any

from koopspec.stores.atomic import write_text

LONGEST_WORD = 16_000
"""Linux allows a command 131,072 bytes, and quoting can make a word five times as long."""
FOLDER = Path(".snakemake", "koopspec-settings")


def as_word(settings: dict[str, Any]) -> str:
    """JSON or, where that is long, @ and a file that is named after the JSON that it holds."""
    text = json.dumps(settings, sort_keys=True)
    if len(text) <= LONGEST_WORD:
        return text
    path = FOLDER / f"{hashlib.sha256(text.encode()).hexdigest()}.json"
    if not path.exists():
        write_text(path, text)
    return f"@{path}"


def from_word(word: str) -> dict[str, Any]:
    return dict(json.loads(Path(word[1:]).read_text("utf-8") if word.startswith("@") else word))
