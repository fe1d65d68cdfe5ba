"""Calls into a user's object, counted so that a watchdog can tell when one does not return."""

import inspect
import os
import signal
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coopreg.agents.settings.schema import bad_key

NOT_PLAIN = (
    "{}() is `async def` or a generator, so calling it does nothing. Make it a plain method, which may call "
    "asyncio.run_coroutine_threadsafe(...).result() on a loop in a thread of its own"
)
# Breaks a call off. SDKs rarely use this signal.
BREAK = signal.SIGRTMAX - 3 if hasattr(signal, "SIGRTMAX") else signal.SIGUSR1
_OURS = (str(Path(__file__).parents[1]), "<")


class Hung(BaseException):
    """Raised inside the user's code by a watchdog. Not an Exception, so that the code does not swallow it."""


class Raised(Exception):
    """The user's code raised. The message has the exception, with the file and line."""


class UserObject:
    """An instance of `factory`. Raises BadInput, which blames `key` and names `text`, if there can be none."""

    def __init__(self, factory: Callable[..., Any], options: Mapping[str, Any], text: str, key: str) -> None:
        self.under_way = 0  # the number of the call that has not yet returned; 0 if there is none
        self.method = ""  # of the latest call
        self._calls, self._pid = 0, os.getpid()
        try:
            self.instance = factory(**options)
        except (KeyboardInterrupt, Hung):
            raise
        except BaseException as error:
            self._end_if_forked(error)
            raise bad_key(key, f"{text} raised {describe(error)}. Check it and `options`.") from None
        self._end_if_forked(None)

    def call(self, method: str, *arguments: object) -> Any:
        """Raises only Raised or Hung."""
        self._calls += 1
        self.method = method
        try:
            self.under_way = self._calls
            result = getattr(self.instance, method)(*arguments)
        except Hung:
            raise
        except BaseException as error:  # SystemExit and CancelledError too
            self.under_way = 0
            self._end_if_forked(error)
            raise Raised(describe(error)) from None
        finally:
            self.under_way = 0
        self._end_if_forked(None)
        return result

    def _end_if_forked(self, error: BaseException | None) -> None:
        """A child of the user's `os.fork` that unwinds to here must not go on as a second follower."""
        if os.getpid() != self._pid:
            code = error.code if isinstance(error, SystemExit) else error
            os._exit(code if isinstance(code, int) else int(code is not None))


def require_methods(instance: object, names: Iterable[str], text: str, key: str) -> None:
    """Raises BadInput for the first that it lacks."""
    for name in names:
        if not callable(getattr(instance, name, None)):
            raise bad_key(key, f"{text} has no method {name}(). Add one.")


def require_plain_methods(owner: object, names: Iterable[str], text: str, key: str) -> None:
    """Raises BadInput if calling one of these methods of a class, or of an instance, would not run it."""
    for name in names:
        method = getattr(owner, name, None)
        idle = inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method)
        if idle or inspect.isgeneratorfunction(method):
            raise bad_key(key, f"in {text}, {NOT_PLAIN.format(name)}.")


def describe(error: BaseException) -> str:
    """The exception in a line, with the place in the user's code."""
    try:
        text = str(error)[:300]
    except Exception:
        text = "(its __str__ fails)"
    return f"{type(error).__name__}: {text}{place_in(traceback.extract_tb(error.__traceback__))}"


def place_in(stack: traceback.StackSummary) -> str:
    """The innermost line that the user wrote, as in " (mine.py, line 7)". A library's counts only if there is none."""
    frames = [frame for frame in stack if not frame.filename.startswith(_OURS)]
    frames = [frame for frame in frames if not _is_library(Path(frame.filename))] or frames
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


def _is_library(file: Path) -> bool:
    """Also one outside this environment, such as the system's NumPy or a sourced ROS 2."""
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(installed) or file.is_relative_to(sysconfig.get_path("stdlib"))
