"""Finding CmdStan, compiling our programs with it, and sampling: CmdStan from 2.27 on, cmdstanpy 1 and 2."""

import hashlib
import inspect
import logging
import math
import os
import platform
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import cache_folder
from oq_ngmm.engine.runtime.sandbox import overridden
from oq_ngmm.fitting.mcmc.chains import Diagnostics, diagnose

OLDEST_VERSION = (2, 27)

_OLDEST_FOR_CMDSTANPY_2 = (2, 37)
_SECONDS_BETWEEN_REPORTS = 10.0
_ROWS_TO_JUDGE_BY = 10  # the first few iterations say nothing of the time to go
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**40)}
"""For glibc as a chain starts. Else each gradient's matrices are paged in afresh, a sixth of its time."""
_PROCESSOR = Path("/proc/cpuinfo")
_VECTOR_INSTRUCTIONS = ("avx2", "fma", "avx512f", "avx512dq")
_HOW_TO_GET_IT = (
    "Install it with `install_cmdstan` (which needs make and a C++ compiler) or with "
    "`conda install -c conda-forge cmdstan`. If it is installed, set CMDSTAN to its folder."
)


@dataclass(frozen=True)
class CmdStan:
    """An installation."""

    folder: Path
    version: tuple[int, ...]


def _quiet() -> AbstractContextManager[None]:
    """cmdstanpy logs each chain's start and end, and warns of what `Diagnostics` reports."""
    return overridden(vars(logging.getLogger("cmdstanpy")), {"disabled": True})


def find_cmdstan() -> CmdStan:
    """The CmdStan that CMDSTAN names, else the one that conda or `install_cmdstan` left."""
    try:
        import cmdstanpy
    except ImportError as error:
        raise InputError("--method stan needs cmdstanpy. Run `pip install cmdstanpy`.") from error
    try:
        with _quiet():
            folder = Path(cmdstanpy.cmdstan_path()).resolve()
        makefile = (folder / "makefile").read_text("utf-8", "replace")
    except (ValueError, OSError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"--method stan needs CmdStan, which was not found ({cause}). {_HOW_TO_GET_IT}"
        ) from error
    match = re.search(r"^CMDSTAN_VERSION\s*:?=\s*(\d+)\.(\d+)\.(\d+)", makefile, re.MULTILINE)
    if match is None:
        raise InputError(f"{folder} does not say which CmdStan it is. {_HOW_TO_GET_IT}")
    version = tuple(map(int, match.groups()))
    if version < OLDEST_VERSION:
        raise InputError(f"{folder} is CmdStan {'.'.join(match.groups())}, older than 2.27. {_HOW_TO_GET_IT}")
    wrapper = metadata.version("cmdstanpy")
    if version < _OLDEST_FOR_CMDSTANPY_2 and not wrapper.startswith("1."):
        raise InputError(
            f"{folder} is CmdStan {'.'.join(match.groups())}, and cmdstanpy {wrapper} needs 2.37 or "
            'later. Upgrade CmdStan, or run `pip install "cmdstanpy<2"`.'
        )
    return CmdStan(folder, version)


def vector_flags() -> list[str]:
    """The compiler's flags for this processor's vector instructions, which CmdStan does not use by default.

    Only Linux lists them in a file. Elsewhere there are none.
    """
    try:
        words = set(_PROCESSOR.read_text("utf-8", "replace").split())
    except OSError:
        return []
    return [f"-m{name}" for name in _VECTOR_INSTRUCTIONS if name in words]


def executable_path(name: str, code: str, cmdstan: CmdStan, threads: bool = False) -> Path:
    """Where a program's executable belongs. It needs its CmdStan's libraries and its processor's instructions."""
    key = repr((code, cmdstan.version, str(cmdstan.folder), platform.machine(), vector_flags(), threads))
    suffix = ".exe" if platform.system() == "Windows" else ""
    version = ".".join(map(str, cmdstan.version))
    return (
        cache_folder() / "stan" / f"{name}-{version}-{hashlib.sha256(key.encode()).hexdigest()[:16]}{suffix}"
    )


def _make_options(objects: Path, threads: bool) -> dict[str, Any]:
    """For CmdStan's makefile. `objects` is a folder for what is compiled on the way."""
    options: dict[str, Any] = {"STAN_THREADS": True} if threads else {}
    if flags := vector_flags():
        options["CXXFLAGS_OPTIM"] = " ".join(flags)
        # Eigen aligns its matrices to the vectors' width, so every object needs the same flags.
        options["CMDSTAN_MAIN_O"] = str(objects / "main.o")
        options["PRECOMPILED_HEADERS"] = "false"
    return options


def compile_program(program: Path, threads: bool = False) -> Any:
    """The `CmdStanModel` of a Stan file, compiled on first use. Processes may do this at the same time."""
    cmdstan = find_cmdstan()
    import cmdstanpy

    code = program.read_text("utf-8")
    target = executable_path(program.stem, code, cmdstan, threads)
    if not target.is_file():
        print(f"Compiling {program.name}, once. This takes a few minutes.", file=sys.stderr)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with (
                tempfile.TemporaryDirectory(dir=target.parent) as scratch,
                tempfile.TemporaryDirectory() as objects,  # make cannot take the spaces that a user's folder may have
                _quiet(),
            ):
                source = Path(scratch) / program.name
                source.write_text(code, "utf-8")
                options = _make_options(Path(objects), threads)
                built = cmdstanpy.CmdStanModel(stan_file=str(source), cpp_options=options)
                if not target.is_file():  # another process may be running it, which on Windows locks it
                    Path(str(built.exe_file)).replace(target)
        except OSError as error:
            raise InputError(
                f"{target.parent} cannot be written ({error}). Set OQ_NGMM_CACHE to a folder that can."
            ) from error
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"{cmdstan.folder} could not compile {program.name}. Check that make and a C++ compiler are "
                f"installed, and that `make build` works in that folder. It said:\n{str(error)[-2000:]}"
            ) from error
    with _quiet():
        return cmdstanpy.CmdStanModel(exe_file=str(target))


@dataclass(frozen=True)
class Samples:
    """The draws after warm-up, by variable, each of shape (chains, draws, ...)."""

    draws: Mapping[str, Floats]
    diagnostics: Diagnostics


@contextmanager
def _reporting(label: str | None, folder: Path, total: int) -> Iterator[None]:
    """Say how far the chains are at each tenth of the way, from the rows that they have written."""
    stop, start = threading.Event(), time.monotonic()

    def watch() -> None:
        read: dict[Path, int] = {}
        rows = said = 0
        while not stop.wait(_SECONDS_BETWEEN_REPORTS):
            for path in folder.glob("*.csv"):
                with path.open("rb") as file:
                    file.seek(read.get(path, 0))
                    lines = [line for line in file if line.endswith(b"\n")]
                read[path] = read.get(path, 0) + sum(map(len, lines))
                rows += sum(not line.startswith((b"#", b"lp__")) for line in lines)
            if said <= 10 * rows // total and min(_ROWS_TO_JUDGE_BY, total / 10) <= rows < total:
                said, left = 10 * rows // total + 1, (time.monotonic() - start) * (total / rows - 1)
                print(
                    f"{label}: Stan has done {rows:,} of {total:,} iterations, "
                    f"about {math.ceil(left / 60)} min to go.",
                    file=sys.stderr,
                )

    watcher = threading.Thread(target=watch, daemon=True)
    if label is not None:
        watcher.start()
    try:
        yield
    finally:
        stop.set()
        if label is not None:
            watcher.join()


def sample(
    program: Path,
    data: Mapping[str, Any],
    variables: Sequence[str],
    *,
    seed: int,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 500,
    inits: Sequence[Mapping[str, Any]] | None = None,
    inverse_metric: Floats | None = None,
    label: str | None = None,
    **options: Any,
) -> Samples:
    """Run NUTS, and return and diagnose `variables`. Other options go to cmdstanpy's `sample`.

    `inits` has one entry a chain. `inverse_metric` is the posterior's covariance on Stan's unconstrained
    scale, or its diagonal. With a `label`, a long run reports its progress on standard error.
    """
    model = compile_program(program, threads=options.get("threads_per_chain", 1) > 1)
    import cmdstanpy

    allocator = {name: os.environ.get(name, value) for name, value in _KEEP_FREED_MEMORY.items()}
    with (
        tempfile.TemporaryDirectory() as scratch,
        _quiet(),
        overridden(os.environ, allocator),
        _reporting(label, Path(scratch), chains * (warmup + draws)),
    ):

        def written(name: str, content: Mapping[str, Any]) -> str:
            path = str(Path(scratch) / f"{name}.json")
            cmdstanpy.write_stan_json(path, content)
            return path

        if inits is not None:
            options["inits"] = [written(f"start{chain}", start) for chain, start in enumerate(inits)]
        if inverse_metric is not None:
            metric = written("metric", {"inv_metric": inverse_metric})
            if "inv_metric" in inspect.signature(model.sample).parameters:  # cmdstanpy 1.3 and later
                options |= {
                    "inv_metric": metric,
                    "metric": "dense_e" if inverse_metric.ndim == 2 else "diag_e",
                }
            else:
                options["metric"] = metric
        options = {"max_treedepth": 10, "sig_figs": 12, "show_progress": False, **options}
        options.setdefault("save_warmup", label is not None)
        try:
            fit = model.sample(
                data=written("data", data),
                seed=seed % 2**31,
                chains=chains,
                iter_warmup=warmup,
                iter_sampling=draws,
                output_dir=scratch,
                **options,
            )
        except RuntimeError as error:
            raise InputError(
                f"Stan could not sample {program.name}. It said:\n{str(error)[:2000]}"
            ) from error
        found = {name: np.asarray(fit.stan_variable(name)) for name in variables}
        # Unlike `stan_variable`, this includes a saved warm-up, whose first steps are meant to be too long.
        sampler = {name: values[-draws:] for name, values in fit.method_variables().items()}
    by_chain = {name: values.reshape(chains, -1, *values.shape[1:]) for name, values in found.items()}
    hits = int((sampler["treedepth__"] >= options["max_treedepth"]).sum())
    return Samples(by_chain, diagnose(list(by_chain.values()), int(sampler["divergent__"].sum()), hits))
