"""Running the `pairscope` command as a user would."""

import io
import json
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

from pairscope import cli

PAIRSCOPE = [sys.executable, "-m", "pairscope"]
STAGES = ("run", "acquire", "worker", "serve")  # these take over the signals and the output of their process


def pairscope(*arguments, cwd=None):
    """In this process where that is possible: it has the libraries and the kernels loaded already.

    The examples of the docs run every command as a process of its own.
    """
    words = list(map(str, arguments))
    if words and words[0] in STAGES:
        return as_process(*words, cwd=cwd)
    stdout, stderr = io.StringIO(), io.StringIO()
    status = 0
    with (
        patch("sys.argv", ["pairscope", *words]),
        patch("pairscope.processes.exits.gc"),  # its tuning is for a process that ends with the command
        chdir(cwd or "."),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
    ):
        try:
            cli.main()
        except SystemExit as end:
            status = end.code or 0
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


def as_process(*arguments, cwd=None):
    command = [*PAIRSCOPE, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=240)


def result_of(*arguments, cwd=None):
    """What the command prints with --json."""
    done = pairscope(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal_of(*arguments, cwd=None):
    """The message of a command that must end with status 2."""
    done = pairscope(*arguments, cwd=cwd)
    assert done.returncode == 2, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr
