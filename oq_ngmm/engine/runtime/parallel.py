"""Spreading work through the engine's Starmap, so that its process pool, zmq and SLURM all serve us."""

import contextlib
import inspect
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from oq_ngmm.base.errors import InputError, NgmmWarning, warn
from oq_ngmm.base.progress import counted

Arguments = Sequence[tuple[Any, ...]]


def distribution() -> str:
    """What OQ_DISTRIBUTE or the engine's configuration asks for."""
    from openquake.baselib.parallel import oq_distribute

    try:
        return str(oq_distribute())
    except ValueError as error:
        raise InputError(f"{error}. Set OQ_DISTRIBUTE to no, processpool, zmq or slurm.") from error


def worker_count() -> int:
    """How many tasks can run at once, as far as this machine can tell."""
    from openquake.baselib import parallel

    if distribution() == "no":
        return 1
    cores = int(getattr(parallel, "num_cores", None) or parallel.Starmap.num_cores)
    if distribution() == "zmq":
        counts = [int(entry.split()[1]) for entry in parallel.host_cores]
        return sum(cores if count < 0 else count for count in counts)
    return cores * (_slurm_nodes() if distribution() == "slurm" else 1)


def _slurm_nodes() -> int:
    nodes = os.environ.get("OQ_NGMM_NODES", "1")
    if not nodes.isdigit() or not int(nodes):
        raise InputError(f"OQ_NGMM_NODES is {nodes!r}. Give the number of SLURM nodes to ask for.")
    return int(nodes)


@contextlib.contextmanager
def scratch_folder(distribute: bool) -> Iterator[Path]:
    """A temporary folder that the workers can see: on a cluster, among the engine's datastores."""
    from openquake.commonlib.logs import get_datadir

    parent = Path(get_datadir()) if distribute and distribution() in ("zmq", "slurm") else None
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="oq-ngmm-", dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _results(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Iterator[Any]:
    if inspect.isgeneratorfunction(function):
        yield from function(*arguments)
    else:
        yield function(*arguments)


def oq_ngmm_task(index: int, function: Callable[..., Any], arguments: Any, monitor: Any) -> Iterator[Any]:
    """On a worker: each result, with our warnings and errors, which would otherwise be lost or mangled."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NgmmWarning)
        try:
            for result in _results(function, arguments):
                yield index, result, [str(each.message) for each in caught if each.category is NgmmWarning]
                caught.clear()
        except InputError as error:
            yield index, error, []


@contextlib.contextmanager
def quiet_engine() -> Iterator[None]:
    """Keep the engine's chatter off standard output, and its log to errors."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        logging.disable(level)


@contextlib.contextmanager
def _children_print_to_stderr() -> Iterator[None]:
    """A worker pool inherits our standard output, and would print into the results."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@contextlib.contextmanager
def _workers() -> Iterator[int]:
    """The number of a job whose workers are up. Those that we had to start are stopped afterwards."""
    from openquake.baselib import parallel, workerpool

    if distribution() not in ("zmq", "slurm"):
        try:
            yield 0
        finally:
            parallel.Starmap.shutdown()
        return
    from openquake.commonlib import logs
    from openquake.engine import engine

    job = 0
    if distribution() == "slurm":  # its workers report to the folder of a job in the engine's database
        job = logs.init({"calculation_mode": "custom", "description": "oq-ngmm"}).calc_id
    started = not workerpool.WorkerMaster(job).status()
    status = "failed"
    try:
        if started:
            with _children_print_to_stderr():
                engine.start_workers(job, distribution(), _slurm_nodes())
        yield job
        status = "complete"
    finally:
        if started:
            engine.stop_workers(job)
        if job:
            logs.dbcmd("finish", job, status)


class _Held:
    """The workers of the outermost `workers_kept`, which start when they are first needed."""

    stack: contextlib.ExitStack | None = None
    job: int | None = None


@contextlib.contextmanager
def workers_kept() -> Iterator[Callable[[], int]]:
    """Keep workers up from one `stream` to the next. Yields what starts them, and gives their job's number."""

    def job() -> int:
        assert _Held.stack is not None
        if _Held.job is None:
            _Held.job = _Held.stack.enter_context(_workers())
        return _Held.job

    if _Held.stack is not None:
        yield job
        return
    _Held.stack = contextlib.ExitStack()
    try:
        yield job
    finally:
        stack, _Held.stack, _Held.job = _Held.stack, None, None
        with quiet_engine():
            stack.__exit__(*sys.exc_info())


def stream(
    function: Callable[..., Any], tasks: Arguments, distribute: bool = True
) -> Iterator[tuple[int, Any]]:
    """Each task's number and result as it arrives. A generator function gives one for each item it yields."""
    if not distribute or len(tasks) == 1 or distribution() == "no":
        for index, arguments in enumerate(tasks):
            yield from ((index, result) for result in _results(function, arguments))
        return
    if distribution() == "threadpool":
        raise InputError("OQ_DISTRIBUTE=threadpool is not supported. Use processpool.")
    from openquake.baselib import hdf5, parallel, performance

    said: set[str] = set()
    with (
        quiet_engine(),
        workers_kept() as job,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        hdf5.File(str(Path(folder, f"calc_{job()}.hdf5")), "w") as timings,
    ):
        performance.init_performance(timings)
        numbered = [(index, function, arguments) for index, arguments in enumerate(tasks)]
        for index, result, messages in parallel.Starmap(oq_ngmm_task, numbered, distribution(), h5=timings):
            if isinstance(result, InputError):
                raise result
            for message in messages:
                if message not in said:
                    said.add(message)
                    warn(message)
            yield index, result


def spread(
    function: Callable[..., Any], tasks: Arguments, description: str, distribute: bool = True
) -> list[Any]:
    """`[function(*arguments) for arguments in tasks]`, on the engine's workers, with a progress bar."""
    results = dict(counted(description, stream(function, tasks, distribute), len(tasks)))
    return [results[index] for index in range(len(tasks))]
