"""Running one benchmark with this checkout's package and with an earlier commit's, in turn and in one sitting."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import fdisac_torch as fd

ROOT = Path(__file__).parent.parent

# Sends the same arguments to both packages. Returns this checkout's answer, and then the earlier commit's.
Ask = Callable[..., list[Any]]


@contextmanager
def asking_both(script: str, commit: str) -> Iterator[Ask]:
    """Start `script --serve` once with each package. The script must then call `serve`."""
    with ExitStack() as stack:
        earlier = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", commit, "fdisac_torch"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as stored:
            stored.extractall(earlier, filter="data")
        servers = [stack.enter_context(_server(script, each)) for each in (ROOT, Path(earlier))]
        yield lambda *arguments: [_answer(each, arguments) for each in servers]


def serve(answer: Callable[..., object]) -> None:
    """Print the `answer` to each line of arguments on the standard input. Both are JSON."""
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)


def _server(script: str, package_root: Path) -> subprocess.Popen[str]:
    # The benchmarks themselves always come from this checkout.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(package_root), str(ROOT)])}
    command = [sys.executable, script, "--serve"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _answer(server: Any, arguments: tuple[object, ...]) -> Any:
    print(json.dumps(arguments), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())
