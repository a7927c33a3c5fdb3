"""The jobs of a sweep, run here or on an executor. Whatever has finished is kept."""

from __future__ import annotations

import queue
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, replace

from tqdm import tqdm

from .._errors import ModelError, ProofError, SolverError
from .._families.variants import Variant
from .table import INTERRUPTED, Row


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    label: Hashable
    method: str
    variant: Variant

    def rows(self, error: str | None, seconds: float | None = None) -> list[Row]:
        """The job's row for each side, without a bound."""
        variant = self.variant
        row = Row(self.label, variant.template, "", variant.degree, variant.alpha, time=seconds, error=error)
        return [replace(row, side=side, method=self.method, _searched=variant.searches_alpha) for side in variant.sides]

    def run(self) -> list[Row]:
        start = time.perf_counter()
        try:
            certificates = self.variant.call()
        except Exception as error:
            # As text, since not every exception survives the way back from a worker.
            return self.rows(_describe(error), time.perf_counter() - start)
        # The polynomial that `verify` keeps beside a better barrier is not what its row is about.
        scalars = ("alpha", "beta", "gamma") if self.variant.template else ()
        return [
            replace(row, certificate=found, **{name: getattr(found, name) for name in ("bound", "proven", *scalars)})
            for row, found in zip(self.rows(None, time.perf_counter() - start), certificates, strict=True)
        ]


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    # Users know an error by its public class.
    name = next(
        (kind for kind in (ModelError, ProofError, SolverError) if isinstance(error, kind)), type(error)
    ).__name__
    return f"{name}: {error}" if str(error) else name


def run_jobs(jobs: Sequence[Job], executor: Executor | None) -> list[Row]:
    rows = [job.rows(INTERRUPTED) for job in jobs]
    with suppress(KeyboardInterrupt), tqdm(total=len(jobs), unit="case", leave=False, disable=None) as bar:
        if executor is None:
            for index, job in enumerate(jobs):
                rows[index] = job.run()
                bar.update()
        else:
            _run_on(executor, jobs, rows, bar.update)
    return [row for some in rows for row in some]


def _run_on(executor: Executor, jobs: Sequence[Job], rows: list[list[Row]], tick: Callable[[], object]) -> None:
    """Fills in `rows`, and keeps what has finished however it is left."""
    futures: dict[Future[list[Row]], int] = {}
    # `as_completed` would wait for ever on a future that `shutdown(cancel_futures=True)` cancels.
    finished: queue.SimpleQueue[Future[list[Row]]] = queue.SimpleQueue()
    try:
        for index, job in enumerate(jobs):
            try:
                # The label stays here: it need not pickle, nor equal its copy.
                future = executor.submit(replace(job, label=None).run)
            except Exception as error:
                rows[index] = job.rows(_describe(error))
                tick()
                continue
            futures[future] = index
            future.add_done_callback(finished.put)
        waiting = len(futures)
        while waiting:
            # On Windows, a wait with no timeout is deaf to Ctrl-C.
            with suppress(queue.Empty):
                finished.get(timeout=0.2)
                waiting -= 1
                tick()
    finally:
        # From the back, so that a worker that comes free cannot keep starting the next job.
        for future in reversed(futures):
            future.cancel()
        for future, index in futures.items():
            if future.done() and not future.cancelled():
                rows[index] = _outcome(future, jobs[index])


def _outcome(future: Future[list[Row]], job: Job) -> list[Row]:
    if (error := future.exception()) is not None:
        return job.rows(_describe(error))
    return [replace(row, label=job.label) for row in future.result()]
