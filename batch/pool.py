"""A pool of spawned processes that outlives any one of them.

The standard library's pool breaks as a whole when a process dies, and cannot end one that hangs. Here each process has
a thread that feeds it one task at a time, and replaces it when it dies or overruns.
"""

import logging
import multiprocessing
import os
import pickle
import queue
import signal
import socket
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, Self, TypeVar

from limbstream.core.exceptions import LimbstreamError

Argument = TypeVar("Argument")
Result = TypeVar("Result")

START_TIMEOUT = 900.0
"""For a new process to run its initializer, which may compile, s. It does not count against a task."""

_CHECK_INTERVAL, _LONGEST_PAUSE = 1.0, 30.0  # between looks at an idle process, and tries to start one, s
_LENGTH_BYTES = 8
_KEPT_HEAP = 16_000_000
"""Once glibc has freed a block of this size, it keeps smaller ones instead of mapping them anew for every task."""
_log = logging.getLogger(__name__)


class PoolError(LimbstreamError):
    """Every process that was given a task died or overran."""


class ProcessPool(Generic[Argument, Result]):
    """Calls one picklable function in `processes` processes, or in the caller when that is 0.

    A task may take `timeout` seconds, and is given to `attempts` processes in turn. An exception that the function
    raises comes out of the task's future, and costs no process.
    """

    def __init__(
        self,
        function: Callable[[Argument], Result],
        processes: int,
        *,
        timeout: float = 120.0,
        attempts: int = 2,
        initializer: Callable[[], object] | None = None,
    ) -> None:
        self._function, self._timeout, self._attempts = function, timeout, attempts
        self._tasks: queue.SimpleQueue[tuple[Argument, Future[Result]] | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._children = [_Child(function, initializer, self._closed) for _ in range(processes)]
        self._threads = [threading.Thread(target=self._feed, args=(child,), daemon=True) for child in self._children]
        for thread in self._threads:
            thread.start()
        if not processes and initializer is not None:
            initializer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pids(self) -> list[int]:
        """Of the processes now running."""
        return [pid for child in self._children if (pid := child.pid) is not None]

    @property
    def restarts(self) -> int:
        """How many processes have been lost."""
        return sum(child.losses for child in self._children)

    @property
    def ready(self) -> bool:
        """Whether any process has finished its initializer."""
        return not self._children or any(child.ready for child in self._children)

    def submit(self, argument: Argument) -> Future[Result]:
        """Queues a task. The caller bounds how many it has in flight."""
        if self._closed.is_set():
            raise PoolError("the pool is closed")
        future: Future[Result] = Future()
        if self._children:
            self._tasks.put((argument, future))
        else:
            _fulfil(future, self._function, argument)
        return future

    def map(self, arguments: Iterable[Argument]) -> Iterator[tuple[Argument, Future[Result]]]:
        """Each argument with its finished future, in order. At most four for each process are taken ahead."""
        flying: deque[tuple[Argument, Future[Result]]] = deque()

        def oldest() -> tuple[Argument, Future[Result]]:
            flying[0][1].exception()
            return flying.popleft()

        for argument in arguments:
            flying.append((argument, self.submit(argument)))
            while flying and (len(flying) > 4 * len(self._children) or flying[0][1].done()):
                yield oldest()
        while flying:
            yield oldest()

    def close(self) -> None:
        """Ends the processes at once. Tasks that are not finished fail with PoolError."""
        self._closed.set()
        for child in self._children:
            self._tasks.put(None)
            child.kill()
        for thread in self._threads:
            thread.join()

    def _feed(self, child: "_Child") -> None:
        pause = _CHECK_INTERVAL
        while True:
            pause = _CHECK_INTERVAL if child.prepare() else min(2 * pause, _LONGEST_PAUSE)
            try:
                task = self._tasks.get(timeout=pause)
            except queue.Empty:
                continue
            if task is None:
                break
            _fulfil(task[1], lambda argument: self._attempt(child, argument), task[0])
            del task
        child.discard()

    def _attempt(self, child: "_Child", argument: Argument) -> Result:
        request, cause = pickle.dumps(argument, pickle.HIGHEST_PROTOCOL), ""
        for _ in range(self._attempts):
            try:
                failed, outcome = pickle.loads(child.call(request, self._timeout))
            except _LostError as loss:
                cause = str(loss)
                continue
            if failed:
                raise outcome
            return outcome
        if self._closed.is_set():
            raise PoolError("the pool is closed")
        raise PoolError(f"the process {cause}, in the last of {self._attempts} attempts")


def _fulfil(future: Future[Result], function: Callable[[Argument], Result], argument: Argument) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(argument))
        except Exception as error:
            future.set_exception(error)


class _LostError(Exception):
    """Says what became of a process."""


class _Child:
    """One process at a time, and the socket to it."""

    def __init__(
        self, function: Callable[..., Any], initializer: Callable[[], object] | None, closed: threading.Event
    ) -> None:
        self._work, self._closed, self._lock = (function, initializer), closed, threading.Lock()
        self._running: tuple[BaseProcess, socket.socket] | None = None
        self.losses, self.ready = 0, False

    @property
    def pid(self) -> int | None:
        running = self._running
        return running[0].pid if running else None

    def prepare(self) -> bool:
        """Has a process ready ahead of need. If that fails, the next task tries again and reports it."""
        try:
            self._connection()
        except Exception as error:
            _log.debug("a pool process did not start: %s", error)
        return self.ready

    def call(self, request: bytes, timeout: float) -> bytearray:
        return self._exchange(self._connection(), request, timeout)

    def _connection(self) -> socket.socket:
        if self._running and wait([self._running[0].sentinel], 0):
            self._lose("while idle")  # which is not the fault of any task
        if self._running:
            return self._running[1]
        context = multiprocessing.get_context("spawn")
        with self._lock:
            if self._closed.is_set():
                raise _LostError("was not started")
            near, far = socket.socketpair()
            process = context.Process(target=_serve, args=(far, *self._work), daemon=True)
            with far:
                process.start()
            self._running = process, near
        self._exchange(near, None, START_TIMEOUT)
        self.ready = True
        return near

    def _exchange(self, connection: socket.socket, request: bytes | None, timeout: float) -> bytearray:
        deadline = time.monotonic() + timeout
        try:
            if request is not None:
                _send(connection, request, deadline)  # a stopped process would block even this
            return _receive(connection, deadline)
        except TimeoutError:
            self.kill()
            self._lose("at work")
            raise _LostError(f"gave no answer in {timeout:g} s") from None
        except (EOFError, OSError):
            raise _LostError(f"died with exit code {self._lose('at work')}") from None

    def _lose(self, when: str) -> int | None:
        pid, code = self.pid, self.discard(grace=1.0)
        if not self._closed.is_set():
            self.losses += 1
            _log.warning("pool process %s ended %s with exit code %s, and is replaced", pid, when, code)
        return code

    def kill(self) -> None:
        with self._lock:
            if self._running:
                self._running[0].kill()

    def discard(self, grace: float = 0.0) -> int | None:
        """Ends the process, and gives its exit code."""
        with self._lock:
            running, self._running, self.ready = self._running, None, False
        if running is None:
            return None
        process, connection = running
        process.join(grace)
        process.kill()
        process.join()
        connection.close()
        return process.exitcode


def _serve(connection: socket.socket, function: Callable[..., Any], initializer: Callable[[], object] | None) -> None:
    """The life of a pool process. Ctrl-C is for its parent, which it never outlives."""
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    bytes(_KEPT_HEAP)
    if initializer is not None:
        initializer()
    threadpool_limits(1)
    try:
        _send(connection, b"")
        while True:
            _send(connection, _answer(function, _receive(connection)))
    except (EOFError, OSError):
        return


def _send(connection: socket.socket, data: bytes, deadline: float | None = None) -> None:
    for part in (len(data).to_bytes(_LENGTH_BYTES), data):
        _limit(connection, deadline)
        connection.sendall(part)


def _receive(connection: socket.socket, deadline: float | None = None) -> bytearray:
    """What `_send` sent. Raises TimeoutError at the deadline."""

    def read(size: int) -> bytearray:
        rest = memoryview(data := bytearray(size))
        while rest:
            _limit(connection, deadline)
            if not (count := connection.recv_into(rest)):
                raise EOFError
            rest = rest[count:]
        return data

    return read(int.from_bytes(read(_LENGTH_BYTES)))


def _limit(connection: socket.socket, deadline: float | None) -> None:
    connection.settimeout(None if deadline is None else max(deadline - time.monotonic(), 1e-3))


def _answer(function: Callable[..., Any], request: bytearray) -> bytes:
    try:
        return pickle.dumps((False, function(pickle.loads(request))), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a pool process:\n{traceback.format_exc()}")
        try:
            answer = pickle.dumps((True, error))
            pickle.loads(answer)
        except Exception:
            return pickle.dumps((True, RuntimeError(f"{type(error).__name__}: {error}")))
        return answer


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
