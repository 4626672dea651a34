"""The guard in `offline/`. It refuses 127.0.0.2 too, which is loopback, and stands here for any host."""

import os
import select
import shutil
import socket
import subprocess

import pytest

from tests.commands import command
from tests.offline import sitecustomize as guard
from tests.support import python
from triga_lab.datasets import load

OTHER, REFUSAL = "127.0.0.2", "only loopback"


@pytest.fixture
def port():
    """Of a server that must hear nothing."""
    with socket.create_server((OTHER, 0)) as server:
        yield server.getsockname()[1]
        assert not select.select([server], [], [], 0)[0]


def test_the_refusal_comes_before_the_call():
    calls = []
    look_up = guard.guarded(calls.append, guard._named)
    for host in ("a name", b"a name", "localhost.other", "127.0.0.1.other", OTHER):
        with pytest.raises(ConnectionRefusedError, match=REFUSAL):
            look_up(host)
    look_up("localhost")
    assert calls == ["localhost"]


def test_each_way_out_is_guarded(port):
    with socket.socket() as stream, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        for attempt in (
            lambda: socket.getaddrinfo(host=OTHER, port=port),
            lambda: socket.gethostbyname(OTHER),
            lambda: socket.gethostbyname_ex(OTHER),
            lambda: socket.getnameinfo((OTHER, port), socket.NI_NUMERICHOST),
            lambda: stream.connect((OTHER, port)),
            lambda: stream.connect_ex((OTHER, port)),
            lambda: datagrams.sendto(b"", (OTHER, port)),
            lambda: datagrams.sendmsg([b""], [], 0, (OTHER, port)),
        ):
            with pytest.raises(ConnectionRefusedError, match=REFUSAL):
                attempt()
    assert hasattr(socket.gethostbyaddr, "__wrapped__")  # unguarded, a call would ask a name server


def test_a_grandchild_is_guarded(port, tmp_path):
    inner = f"import socket; socket.create_connection(({OTHER!r}, {port}))"
    outer = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {inner!r}])"
    assert REFUSAL in python("-c", outer, cwd=tmp_path).stderr


@pytest.mark.parametrize("no_proxy", ["127.0.0.1", "*"])
def test_a_download_fails_here_and_in_a_command(port, tmp_path, monkeypatch, no_proxy):
    monkeypatch.setenv("no_proxy", no_proxy)
    monkeypatch.setenv("TRIGA_LAB_SUITESPARSE_URL", f"http://{OTHER}:{port}")
    with pytest.raises(FileNotFoundError, match="download failed"):
        load("G/absent")
    done = command(tmp_path, "problem=least_squares", "data=G/absent", code=1)
    assert "download failed" in done.stdout + done.stderr


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_another_program_is_sent_to_a_proxy_that_refuses(port):
    words = ["curl", "-q", "--max-time", "5", f"http://{OTHER}:{port}"]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode and os.environ["http_proxy"].rpartition(":")[2] in done.stderr
