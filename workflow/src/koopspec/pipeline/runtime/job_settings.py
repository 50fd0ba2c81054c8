"""A job's settings as one argument of its command."""

import hashlib
import json
from pathlib import Path
from typing import Any

from koopspec.stores.atomic import write_text

LONGEST_ARGUMENT = 16_000
"""Linux allows a command 131,072 bytes, and quoting can make an argument five times as long."""
FOLDER = Path(".snakemake", "koopspec-settings")
"""Where the settings go that are too long for a command."""


def encode_settings(settings: dict[str, Any]) -> str:
    """Return the settings as JSON or, where that is long, as @ and a file that holds the JSON.

    The file is named after its content, so the argument changes whenever the settings do.
    """
    text = json.dumps(settings, sort_keys=True)
    if len(text) <= LONGEST_ARGUMENT:
        return text
    path = FOLDER / f"{hashlib.sha256(text.encode()).hexdigest()}.json"
    if not path.exists():
        write_text(path, text)
    return f"@{path}"


def decode_settings(argument: str) -> dict[str, Any]:
    """Return the settings that `encode_settings` gave this argument for."""
    text = Path(argument[1:]).read_text("utf-8") if argument.startswith("@") else argument
    return dict(json.loads(text))
