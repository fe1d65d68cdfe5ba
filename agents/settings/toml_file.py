"""Reads a TOML file that a person saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from coopreg.runtime.errors import BadInput

LARGEST_FILE = 16 * 2**20
_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file as editors save it: UTF-8, or whatever its byte-order mark says."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > LARGEST_FILE:
        raise BadInput(f"is larger than {LARGEST_FILE >> 20} MB. Check that this is the TOML file.")
    encoding = next((name for mark, name in _BOMS if raw.startswith(mark)), "utf-8-sig")
    try:
        return parse_toml(raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def parse_toml(text: str) -> dict[str, Any]:
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        # As a literal, in which a pasted no-break space shows.
        shown = text.split("\n")[int(place[1]) - 1][:120] if place else text[-40:]
        raise BadInput(f"is not valid TOML: {error}. Mend the syntax in {shown!r}.") from None
