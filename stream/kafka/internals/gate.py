"""Holding back the fetches of consumers, on whichever thread they run."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager


class Gate:
    """While it is closed, messages collect on the broker, and one fetch then brings them all."""

    def __init__(self) -> None:
        self._opening: Future[None] | None = None

    @contextmanager
    def closed(self) -> Iterator[None]:
        opening = Future[None]()
        opening.set_running_or_notify_cancel()  # so that a fetch that is cancelled cannot cancel it
        self._opening = opening
        try:
            yield
        finally:
            self._opening = None
            opening.set_result(None)

    async def passed(self) -> None:
        if opening := self._opening:
            await asyncio.wrap_future(opening)
