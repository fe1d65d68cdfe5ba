"""Names the source that turns a follower's inputs into its outputs, so that a replay knows whether it has the same."""

import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

# The core, and all of coopreg that it imports. A test holds this list to that.
PARTS = {
    "coopreg.agents": ["core", "settings"],
    "coopreg.design": [
        *("arrays.py", "checks.py", "coupling.py", "errors.py", "excitation.py"),
        *("gains.py", "gains_document.py", "problem.py"),
    ],
}


def core_files() -> dict[str, Path]:
    """By names that are the same in every install."""
    files: dict[str, Path] = {}
    for package, parts in PARTS.items():
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        root = Path(spec.origin).parent
        for part in parts:
            found = (root / part).rglob("*") if (root / part).is_dir() else [root / part]
            sources = (path for path in found if path.suffix in (".py", ".c"))
            files |= {f"{package}/{path.relative_to(root).as_posix()}": path for path in sources}
    return files


@cache
def core_digest() -> str:
    """A CRC, since hashlib would cost every agent OpenSSL's memory."""
    digest = 0
    for name, path in sorted(core_files().items()):
        digest = zlib.crc32(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"), digest)
    return f"{digest:08x}"
