"""Eventcast contacts only what its user configures. Each program runs in a network namespace with no way out."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.service import BUNDLES, environment

ISOLATED = ["unshare", "--net", "--map-root-user"]
SERVE_AND_ASK = f"""
import pathlib, eventcast
from eventcast_service.app import create_app
from eventcast_service.settings import Settings
create_app(Settings(), [pathlib.Path({str(BUNDLES / "rnn-ode")!r})])  # loads the model and answers its example
"""
BARE_RUNTIME = f"""
import glob, onnxruntime
onnxruntime.InferenceSession(glob.glob({str(BUNDLES / "rnn-ode" / "*.onnx")!r})[0], providers=["CPUExecutionProvider"])
"""


def traces(program, folder):
    """The network addresses that a program tries, and the files that it leaves in its home."""
    if not all(map(shutil.which, ("unshare", "strace"))) or subprocess.run([*ISOLATED, "true"]).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs strace, unshare and user namespaces")
    (home := folder / "home").mkdir()
    # ONNX Runtime also keeps quiet where a variable such as CI is set, so the program gets only what it needs.
    variables = {name: value for name, value in environment().items() if name in ("PATH", "PYTHONPATH")}
    watch = ["strace", "--follow-forks", "--seccomp-bpf", "--trace=connect,sendto,sendmsg,sendmmsg", "-o", "calls"]
    command = [*ISOLATED, *watch, sys.executable, "-c", program]
    subprocess.run(command, cwd=folder, env=variables | {"HOME": str(home)}, check=True, timeout=120)
    addresses = re.findall(r"AF_INET6?, [^}]*", (folder / "calls").read_text())
    return addresses, [path.name for path in home.rglob("*") if path.is_file()]


def test_serving_tries_no_address_and_leaves_no_device_id(tmp_path):
    assert traces(SERVE_AND_ASK, tmp_path) == ([], [])


def test_onnx_runtime_on_its_own_is_caught(tmp_path):
    """Shows that the test above can fail. The device id comes at once, and the first upload some seconds later."""
    addresses, files = traces(BARE_RUNTIME, tmp_path)
    assert addresses or files
