"""A Dask cluster, with checks that its workers run the same code and are still alive."""

import hashlib
import logging
import math
import pickle
import sys
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from threading import Event
from typing import Any, Self

CHATTY_LOGGERS = ("distributed", "tornado", "asyncio")
ADVICE = "install the same cascade-env there"


@cache
def code_digest() -> str:
    """A hash of the source code, as a version number would not tell two commits apart."""
    digest = hashlib.sha256()
    for package in ("cascade_env", "baselines"):
        root = Path(str(resources.files(package)))
        for path in sorted(root.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:12]


class OtherVersion(Exception):
    """Raised on a worker that joined after the check."""


class WorkersDied(ChildProcessError):
    """Dask gave a job up, as each worker that tried it died."""


class Cluster:
    PATIENCE_SECONDS = 30  # for any answer from the scheduler
    CONNECT_SECONDS = 10
    ASK_EVERY_SECONDS = 2

    def __init__(self, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ImportError(
                "a scheduler needs the cluster extra; in the cascade-env folder, run: "
                'pip install ".[cluster]"'
            ) from None
        self._address, self._threads, self._asked = scheduler, 0, -math.inf
        self._is_waiting, self._had_workers = False, False
        self._client = Client(scheduler, timeout=self.CONNECT_SECONDS, set_as_default=False)

    def __enter__(self) -> Self:
        loggers = [logging.getLogger(name) for name in (*CHATTY_LOGGERS, "distributed.client")]
        self._levels = {logger: logger.level for logger in loggers}
        for logger in loggers:  # a lost scheduler would get a traceback for each task
            logger.setLevel(logging.CRITICAL + 1)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
        for logger, level in self._levels.items():
            logger.setLevel(level)

    def share(self, work: Any, shared: Any) -> None:
        import cloudpickle

        found = self._ask(self._client._run_on_scheduler, _probe())  # noqa: SLF001
        _require_our_code("the scheduler", found)
        workers = self._ask(self._client._run, _probe(), on_error="ignore")  # noqa: SLF001
        for address, found in workers.items():
            _require_our_code(f"the worker at {address}", found)
        self.watch()
        # A task, not scattered data, so that the cluster can make it again if its worker dies.
        self._shared = self._client.submit(
            pickle.loads, cloudpickle.dumps((work, shared)), pure=False
        )

    def submit(self, job: Any) -> Any:
        try:
            # As bytes, which Dask does not look into.
            return self._client.submit(
                _on_worker, code_digest(), self._shared, pickle.dumps(job), pure=False
            )
        except Exception as error:
            raise self._lost() from error

    def watch(self) -> int:
        """The number of worker threads. Raise if the scheduler is lost; report lost workers."""
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._asked > self.ASK_EVERY_SECONDS:
            self._threads = sum(self._ask(self._client.scheduler.ncores).values())
            self._asked = time.monotonic()
            self._announce_waiting()
        return self._threads

    def _announce_waiting(self) -> None:
        """Say once that the study is waiting for workers.

        The wait has no limit, as a batch queue may take hours to send them.
        """
        if not self._threads and not self._is_waiting:
            message = f"Waiting for workers at {self._address}."
            if self._had_workers:
                message = (
                    f"All workers at {self._address} are gone. Waiting for new ones; "
                    "Ctrl-C stops the study."
                )
            print(message, file=sys.stderr, flush=True)
        self._is_waiting = not self._threads
        self._had_workers |= bool(self._threads)

    def outcome(self, future: Any) -> Any:
        """A finished job's result, or its own exception."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=self.ASK_EVERY_SECONDS)
            except KilledWorker as error:
                return WorkersDied(
                    f"each Dask worker that tried a job died, last {error.last_worker.address}; "
                    "their logs say why, and a lack of memory is the usual cause"
                )
            except OtherVersion:
                raise ValueError(f"a worker has another version of cascade-env; {ADVICE}") from None
            except ImportError as error:
                raise ImportError(f"a worker lacks code that the study needs: {error}") from None
            except Exception as error:
                self._asked = -math.inf
                self.watch()
                if isinstance(error, CancelledError):
                    raise self._lost() from None
                if future.status == "error":
                    return error
                # Its worker died before handing it over, and it is being made again.

    def _ask(self, request: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return self._client.sync(
                request, *arguments, callback_timeout=self.PATIENCE_SECONDS, **options
            )
        except Exception as error:
            raise self._lost() from error

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the Dask scheduler at {self._address}")


def _probe() -> Any:
    def digest_there() -> str | None:  # nested, so that it is sent whole and needs no package
        try:
            import cascade_env  # noqa: F401
        except ImportError:
            return None
        try:
            from baselines._studies.cluster import code_digest
        except ImportError:
            return "older"
        return code_digest()

    return digest_there


def _require_our_code(who: str, digest: str | None) -> None:
    if digest != code_digest():
        fault = "lacks" if digest is None else "has another version of"
        raise ValueError(f"{who} {fault} cascade-env; {ADVICE}")


def _on_worker(digest: str, work_and_shared: Any, job: bytes) -> Any:
    if digest != code_digest():
        raise OtherVersion
    work, shared = work_and_shared
    return work(shared, pickle.loads(job), Event())
