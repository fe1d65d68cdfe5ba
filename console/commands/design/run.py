"""What `coopreg design` does: read, design, save, tell."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import coopreg.design
from coopreg.console.commands.design.logs import read_logs
from coopreg.console.commands.design.page import design_page, is_design_page
from coopreg.console.commands.design.spec import read_spec
from coopreg.console.commands.design.summary import doubts, summary
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.gains_document import gains_to_dict
from coopreg.design.gains_file import load_gains, save_gains
from coopreg.design.tables import Reading
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file


def run_design(logs: list[Path], spec_path: Path, out: Path | None, as_json: bool) -> None:
    """Raises BadInput or BadData for a malformed file, and NotInformative if the design refuses."""
    target, notes = _target(out, logs[0]), []
    try:
        spec = read_spec(spec_path)
        readings = read_logs(logs, spec)
        notes = [f"{log}: {note}." for log, reading in readings.items() for note in reading.notes]
        _tell("note", notes)
        trajectories = [trajectory for reading in readings.values() for trajectory in reading.trajectories]
        gains = coopreg.design.design_gains(trajectories, spec.goal)
    except (BadInput, BadData, NotInformative, SolverFailure) as error:
        _tell("warning", stale := _earlier_results(target))
        if not isinstance(error, NotInformative):
            raise
        if as_json:
            print(json.dumps({"certified": False, "reason": str(error), "notes": notes + stale}))
        raise NotInformative(f"{error}\n{_legend(next(iter(readings.values())))}") from None
    _tell("warning", doubts(gains))
    replaced = _holds_gains(target)
    # Through a link, it is the file linked to that is meant.
    save_gains(gains, target.resolve())
    page = _write_page(target, design_page(gains, readings, notes))
    if as_json:
        places = {"out": str(target.absolute()), "page": page and str(page.absolute())}
        told = {"notes": notes + doubts(gains)[len(gains.certificate.warnings) :]}
        print(json.dumps(gains_to_dict(gains) | places | told, allow_nan=False))
    else:
        print(f"{summary(gains)}\n{'Replaced' if replaced else 'Wrote'} {target}")
        if page is not None:
            print(f"See the model and the loop in {page}")


def _earlier_results(target: Path) -> list[str]:
    """A design that fails replaces nothing, and what it leaves must not pass for its result."""
    kept = [target] * target.exists()
    with suppress(OSError):
        kept += [_page_of(target)] * is_design_page(_page_of(target))
    names = " and ".join(map(str, kept))
    return [f"nothing was written. What is in {names} is from an earlier design, not this one."] * bool(kept)


def _page_of(gains_file: Path) -> Path:
    return gains_file.with_name(f"{gains_file.name.removesuffix('.json')}.html")


def _write_page(gains_file: Path, content: bytes) -> Path | None:
    """The gains are saved by now, so a page that cannot be written costs only a warning."""
    path = _page_of(gains_file)
    try:
        if not os.path.lexists(path) or is_design_page(path):
            replace_file(path.resolve(), content)
            return path
        problem = "another file has that name, and is kept"
    except OSError as error:
        problem = str(error.strerror)
    _tell("warning", [f"the page {path} was not written: {problem}. Choose another place with --out."])
    return None


def _target(out: Path | None, log: Path) -> Path:
    """Checked before the work, so that a slip costs no time."""
    name = f"{log.stem}.gains.json"
    target = Path(name) if out is None else out / name if out.is_dir() else out
    folder = Path(os.path.realpath(target)).parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise BadInput(f"the folder {folder} is missing or read-only. Choose another place with --out.")
    _holds_gains(target)
    return target


def _holds_gains(target: Path) -> bool:
    """Whether earlier gains are there. Anything else that is there must stay."""
    if not os.path.lexists(target):
        return False
    if target.is_file():
        try:
            load_gains(target)
        except BadData:
            pass
        else:
            return True
    raise BadInput(f"{target} exists and is not a gains file, so it is kept. Choose another name with --out.")


def _legend(reading: Reading) -> str:
    """The design counts its signals, where the user knows them by their columns."""
    groups = (
        f"{letter}{number} is column {name}"
        for letter, group in (("x", "states"), ("u", "inputs"), ("y", "outputs"))
        for number, name in enumerate(reading.names[group], 1)
    )
    return f"Here {', '.join(groups)}."


def _tell(kind: str, messages: list[str] | tuple[str, ...]) -> None:
    for message in messages:
        print(f"{kind}: {message}", file=sys.stderr)
