import bz2
import os
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support import ROOT, archive, real
from triga_lab.datasets import DataError, DataWarning, load

MATRIX = "%%MatrixMarket matrix coordinate real general\n1 2 1\n1 2 5\n"
FILES = {
    "/mirror/G/N.tar.gz": archive({"N/N_b.mtx": "other", "N/N.mtx": MATRIX}),
    "/MM/HB/can_144.tar.gz": archive({"can_144/can_144.mtx": MATRIX}),
    "/regression/tiny.bz2": bz2.compress(b"2.5 2:5\n"),
    "/binary/leu.bz2": bz2.compress(b"1 2:5\n"),
    "/binary/page": b"<html>Please log in</html>",
    "/binary/cut": b"1 1:1\n" * 10,
    "/binary/slow": b"1 1:1\n" * 10,
}


class Collection(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        body, moved = FILES.get(self.path, b""), self.path.startswith("/MM/G/")
        self.send_response(302 if moved else 200 if body else 404)
        self.send_header("Location", self.path.replace("/MM/", "/mirror/"))
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:12])
        if self.path.endswith("slow"):
            self.server.go.wait(60)
        if not self.path.endswith("cut"):
            self.wfile.write(body[12:])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.delenv("TRIGA_LAB_DATA", raising=False)
    monkeypatch.setenv("TRIGA_LAB_CACHE", str(tmp_path))
    with ThreadingHTTPServer(("127.0.0.1", 0), Collection) as server:
        server.asked, server.go = [], threading.Event()
        for collection in ("SUITESPARSE", "LIBSVM"):
            monkeypatch.setenv(f"TRIGA_LAB_{collection}_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.go.set()
        server.shutdown()


def kept(folder):
    return [path.name for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"]


@pytest.mark.parametrize("name", ["G/N", "tiny", "leukemia"])
def test_a_name_is_downloaded_once(server, name):
    assert load(name)[0].toarray().tolist() == [[0, 5]]
    server.asked.clear()
    assert load(name)[0].toarray().tolist() == [[0, 5]]
    assert not server.asked


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("page", "HTML"),
        ("cut", "download failed"),
        ("HB/can_144", "expected rows"),
        ("mushroom", "Did you mean mushrooms"),
    ],
)
def test_a_bad_download_leaves_nothing(server, tmp_path, name, cause):
    with pytest.raises((DataError, FileNotFoundError), match=cause):
        load(name)
    assert not kept(tmp_path)


def test_a_killed_download_is_redone_once_by_two_at_a_time(server, tmp_path):
    command = [sys.executable, "-c", "from triga_lab.datasets import load; assert len(load('slow')[1]) == 10"]
    first = subprocess.Popen(command)
    while not kept(tmp_path) and first.poll() is None:
        time.sleep(0.01)
    first.kill()
    first.wait()
    pair = [subprocess.Popen(command) for _ in range(2)]
    server.go.set()
    assert [process.wait() for process in pair] == [0, 0]
    assert (kept(tmp_path), len(server.asked)) == (["slow"], 2)


@pytest.mark.parametrize("path", ["my.mtx", "./a9a", "../x/y", "a b"])
def test_a_missing_file_is_not_asked_of_a_collection(server, path):
    with pytest.raises(FileNotFoundError, match="no such data file"):
        load(path)
    assert not server.asked


def test_offline_the_message_says_what_to_put_where(monkeypatch, tmp_path):
    monkeypatch.setenv("TRIGA_LAB_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"MM/G/M.tar.gz.*suitesparse/G/M.tar.gz") as error:
        load("G/M")
    assert os.environ["TRIGA_LAB_CACHE"] in str(error.value)
    (tmp_path / "suitesparse").mkdir()
    (tmp_path / "suitesparse/M.tar.gz").write_bytes(archive({"M/M.mtx": MATRIX}))
    with pytest.warns(DataWarning, match="does not name its group"):
        assert load("G/M")[0].shape == (1, 2)


def test_one_name_in_two_groups(monkeypatch, tmp_path):
    monkeypatch.setenv("TRIGA_LAB_DATA", str(tmp_path))
    (tmp_path / "suitesparse/Pajek").mkdir(parents=True)
    (tmp_path / "suitesparse/football.mtx").write_text(MATRIX.replace("\n", "\n% name: Newman/football\n", 1))
    with pytest.raises(DataError, match="this is Newman/football, not Pajek/football"):
        load("Pajek/football")
    (tmp_path / "suitesparse/Pajek/football.mtx").write_text(MATRIX.replace("5", "7"))
    assert [load(f"{group}/football")[0].sum() for group in ("Newman", "Pajek")] == [5, 7]


def test_the_real_files_have_the_catalogues_sizes():
    for line in (ROOT / "triga_lab/datasets/catalogue.tsv").read_text().splitlines()[1:]:
        name, *sizes = line.split("\t")
        A, labels = real(name)
        assert ([*A.shape, A.nnz], labels is None) == (list(map(int, sizes)), "/" in name)
