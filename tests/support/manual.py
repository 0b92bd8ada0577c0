"""Running a page of the manual as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from oq_ngmm.engine.runtime.sandbox import private_environment
from support.engine import oq

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:.*<<'?(\w+)'?.*\n(?:.*\n)*?\1$|(?:.*\\\n)*.+)", re.MULTILINE)
DOWNLOAD = re.compile(r"^curl -fLo (\S+) ", re.MULTILINE)


def public_file(data, name):
    """The copy of a file that the manual downloads."""
    [path] = data.glob(f"*/{name}")
    return path


def run_examples(page, data, cli):
    """Its `sh` and `python` blocks in order, in the current folder. Returns what each oq-ngmm command printed."""
    printed = {}
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for command in (match[0] for match in COMMAND.finditer(code)):
            plain = not re.search(r"[|<>;&$*]", command)
            words = shlex.split(command.replace("\\\n", " "), comments=True) if plain else [""]
            if download := DOWNLOAD.match(command):
                Path(download[1]).symlink_to(public_file(data, download[1]))
            elif words == ["oq-ngmm", "demo"]:
                continue  # its jobs are in place, and .ci/install runs it
            elif words[:1] == ["oq-ngmm"]:  # in this process, to spare the engine's import
                done = cli(*words[1:])
                assert done.code == 0, f"{command}\n{done.err}"
                printed[" ".join(words)] = done.out + done.err
            elif words[:1] == ["oq"]:
                oq(*words[1:], home=Path("home").absolute())
            else:
                environment = private_environment(Path("home").absolute())
                environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
                subprocess.run(["bash", "-ec", command], env=environment, check=True)
    return printed
