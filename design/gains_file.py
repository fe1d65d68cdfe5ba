"""Gains as a JSON file."""

import json
import os
import secrets
from pathlib import Path

from coopreg.design.errors import BadData
from coopreg.design.gains import Gains
from coopreg.design.gains_document import MEND, gains_from_dict, gains_to_dict

_LARGEST_FILE = 8 << 20  # bytes


def save_gains(gains: Gains, path: str | os.PathLike[str]) -> None:
    """Write the file, replacing any that is there. A reader sees the old one or the new, never a part.

    Raises BadData for gains that could not be read back, and OSError if the file cannot be written.
    """
    document = gains_to_dict(gains)
    gains_from_dict(document)
    entries = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    target = Path(path)
    draft = target.with_name(f".gains-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(entries) + "\n}\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        if draft.exists():
            draft.unlink()


def load_gains(path: str | os.PathLike[str]) -> Gains:
    """Read a file that `save_gains` wrote, in this release or any before.

    Raises BadData, which names the file and what is wrong with it.
    """
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise BadData(f"{path}: cannot read the gains: {error.strerror}. Check the path.") from None
    if len(content) > _LARGEST_FILE:
        raise BadData(f"{path}: this is too large to be a gains file. Check the path.")
    try:
        return gains_from_dict(json.loads(content, object_pairs_hook=_without_repeats))
    except BadData as error:
        raise BadData(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise BadData(f"{path}: the gains are not valid JSON: {error}. {MEND}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    table: dict[str, object] = {}
    for key, value in pairs:
        if key in table:
            raise BadData(f"the key {key!r} stands twice. Remove one.")
        table[key] = value
    return table
