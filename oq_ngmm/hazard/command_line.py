"""The command that repeats a study, from the arguments of `site_hazard`."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oq_ngmm.base.checks import json_values
from oq_ngmm.base.files import PathLike


def _assignments(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Each value of nested tables, as TOML under a dotted key."""
    for name, value in table.items():
        key = prefix + (name if name.isidentifier() else json.dumps(name))
        if isinstance(value, Mapping) and value:
            yield from _assignments(value, f"{key}.")
        else:
            yield f"{key}={json.dumps(value)}"


def _values(name: str, value: Any) -> list[str]:
    """What follows the option each time that it is given."""
    if name == "backbone_arguments":
        return list(_assignments(json_values(value)))
    if name == "avg_periods":
        return [",".join(str(period) for period in value)]
    if isinstance(value, Mapping):
        return [f"{imt}={shift}" for imt, shift in value.items()]
    return [str(each) for each in (value if isinstance(value, list) else [value])]


def command_line(
    job_ini: PathLike,
    bundles: Sequence[tuple[str | None, PathLike]],
    arguments: Mapping[str, Any],
    options: Mapping[str, Any],
) -> str:
    """For a POSIX shell, in the folder from which the study was run.

    Args:
        job_ini: as it was given.
        bundles: each one's tectonic region, if one was given, and its path.
        arguments: the others of `site_hazard` that bear on its results, by name. A list is a repeated option.
        options: the GSIM's, as they were given.
    """
    named = [f"{region}={path}" if region else path for region, path in bundles]
    lines = [["oq-ngmm", "hazard", str(job_ini)]]
    for name, value in {"bundle": named, **arguments, **options}.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            lines.append([flag])
        elif value is not None and value is not False:
            lines += [[flag, each] for each in _values(name, value)]
    command = " \\\n    ".join(map(shlex.join, [*lines, ["-o", "repeated"]]))
    switched_off = [f"{name}={value}" for name, value in options.items() if value is None or value is False]
    if switched_off:
        return f"{command}  # Python was also given {', '.join(switched_off)}, which overrules the job's tree"
    return command
