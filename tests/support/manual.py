"""Follows a page of the manual as a reader would, but in this process where it can."""

import contextlib
import io
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

from typer.testing import CliRunner

from eventcast.demo import BUNDLES, DEFAULT
from eventcast.evaluation import validation
from eventcast_cli.main import app
from eventcast_service.watch.board import Board
from eventcast_service.watch.file import read_watches
from eventcast_service.watch.run import run_once
from eventcast_training import pipeline
from tests.support.service import in_thread

ROOT = Path(__file__).parents[2]
ADDRESS = "http://127.0.0.1:8000"


def blocks(page):
    """The language and the text of each block that is to be run. Those marked `console` or `py` are not."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(block):
    """A shell block's commands, each with the lines that continue it."""
    command = ""
    for line in block.replace("\\\n", "").splitlines(keepends=True):
        command += line
        if command.count("'") % 2 == 0 and not command.rstrip().endswith("|"):
            yield command
            command = ""


def follow(page, folder):
    """Run the page's blocks in order, and give their output. Models are the default, scored on fewer windows."""
    train = pipeline.train

    def train_unhurried(dataset, out, options, *rest):
        """On a busy machine the time limit would cut a model short."""
        return train(dataset, out, options.changed(max_minutes=600), *rest)

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(folder))
        stack.enter_context(mock.patch.dict(os.environ))
        stack.enter_context(mock.patch.object(pipeline, "train", train_unhurried))
        stack.enter_context(mock.patch.object(validation, "FORECAST_EFFORT", 0.01))
        stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))  # `train` sets its own
        reader = _Reader(stack)
        return "".join(reader.run(language, block) for language, block in blocks(page))


class _Reader:
    def __init__(self, stack):
        self._stack = stack
        self._url = None
        self._names = {}  # the page's Python blocks are one session

    def run(self, language, block):
        if language == "python":
            return _printed(exec, self._addressed(block), self._names)
        return "".join(self._command(self._addressed(command)) for command in commands(block))

    def _addressed(self, text):
        assert self._url or ADDRESS not in text.partition("#")[0], "nothing is being served yet"
        return text.replace(ADDRESS, self._url or "")

    def _command(self, command):
        match shlex.split(command, comments=True):
            case ["make" | "eventcast", "serve"]:
                return self._serve(*BUNDLES.values(), default_model=DEFAULT)
            case ["make", "install" | "test"] | ["source", ".venv/bin/activate"]:
                return ""
            case ["export", assignment]:
                os.environ.update([assignment.split("=", 1)])
                return ""
            case ["eventcast", "serve", path, "--watch", file]:
                return self._serve(Path(path).absolute(), board=_watched_once(Path(path).absolute(), Path(file)))
            case ["eventcast", "serve", path]:
                return self._serve(Path(path).absolute())
            case ["eventcast", *arguments]:
                statuses = [0]
                if arguments[-5:-1] == ["||", "test", "$?", "-eq"]:
                    arguments, statuses = arguments[:-5], [0, int(arguments[-1])]
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert result.exit_code in statuses, f"{command}\n{result.output}"
                return result.output
            case ["python", script, *arguments]:
                with mock.patch.object(sys, "argv", [script, *arguments]):
                    return _printed(runpy.run_path, os.fspath(ROOT / script), None, "__main__")
        result = subprocess.run(["bash", "-eo", "pipefail", "-c", command], capture_output=True, text=True)
        assert result.returncode == 0, f"{command}\n{result.stderr}"
        return result.stdout

    def _serve(self, *paths, **settings):
        self._url = f"http://127.0.0.1:{self._stack.enter_context(in_thread(*paths, **settings)).port}"
        return ""


def _watched_once(bundles, file):
    board = Board(read_watches(file.absolute(), [path.name for path in bundles.iterdir()]), Path.cwd())
    for name in board.watches:
        run_once(board, name, [bundles])
    return board


def _printed(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        function(*arguments)
    return output.getvalue()
