"""Python work that pauses while R runs one of its own functions.

R leaves a function by jumping: for an error, a restart, an exiting handler or `callCC`. A jump
through Python's frames corrupts the process. So the work keeps its frames on a thread of its own,
and the call from R returns whenever an R function is wanted. R then runs it as it would any other.
"""

import ctypes
import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TextIO, cast

Message = dict[str, Any]
Ask = Callable[..., Any]

_STOP = object()
# On Windows, Ctrl-C does not end a wait.
_SECONDS_BETWEEN_LOOKS = 0.2


class Job:
    """Runs `work(ask)`, in which `ask(name, *arguments)` gives the value of that R function.

    Only one of the two threads runs at a time.
    """

    def __init__(self, work: Callable[[Ask], Message]) -> None:
        self._for_r: SimpleQueue[Message | Callable[[], object]] = SimpleQueue()
        self._from_r: SimpleQueue[Any] = SimpleQueue()
        self._asking = threading.Lock()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)

    def start(self) -> Message:
        """Return the first `call` that R is to make, or else the result of the work."""
        return self._wait_after(self._thread.start)

    def resume(self, value: Any) -> Message:
        """Hand over the value of the last call, and return the next call or the result."""
        return self._wait_after(partial(self._from_r.put, value))

    def stop(self) -> None:
        """Unwind the work, which is waiting for R, and return once it has tidied up."""
        self._from_r.put(_STOP)
        if self._thread.is_alive():
            self._thread.join()

    def _run(self, work: Callable[[Ask], Message]) -> None:
        with suppress(KeyboardInterrupt):
            self._for_r.put(work(self._ask))

    def _ask(self, name: str, *arguments: Any) -> Any:
        with self._asking:
            self._for_r.put({"call": {"name": name, "arguments": list(arguments)}})
            value = self._from_r.get()
        if value is _STOP:
            self._from_r.put(_STOP)
            raise KeyboardInterrupt
        return value

    def _wait_after(self, release: Callable[[], None]) -> Message:
        with redirect_stderr(cast(TextIO, _Relay(sys.stderr, self._for_r.put))):
            try:
                release()
                return self._next_message()
            except KeyboardInterrupt:
                self._interrupt()
                self.stop()
                raise

    def _next_message(self) -> Message:
        while True:
            with suppress(Empty):
                item = self._for_r.get(timeout=_SECONDS_BETWEEN_LOOKS)
                if not callable(item):
                    return item
                item()

    def _interrupt(self) -> None:
        """Pass on Ctrl-C, which Python raises only in the main thread."""
        if self._thread.ident is not None and self._thread.is_alive():
            thread, error = ctypes.c_ulong(self._thread.ident), ctypes.py_object(KeyboardInterrupt)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)


class _Relay:
    """Has R's thread draw the progress bar: in RStudio and knitr, writing to stderr calls R."""

    def __init__(self, stream: TextIO, post: Callable[[Callable[[], object]], None]) -> None:
        self._stream, self._post = stream, post

    def write(self, text: str) -> int:
        self._post(partial(self._stream.write, text))
        return len(text)

    def flush(self) -> None:
        self._post(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
