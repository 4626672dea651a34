"""Fetch a named data set into the cache. A file gets its name only once it has been read and found sound."""

import os
import sys
from pathlib import Path

from triga_lab.datasets.content import Content, DataError
from triga_lab.datasets.options import Options
from triga_lab.datasets.reading import read
from triga_lab.datasets.sources import Source
from triga_lab.locks import locked

_TIMEOUT = (5, 60)  # seconds to connect, and between bytes


def download(source: Source, limit: int) -> Path:
    import requests

    if os.environ.get("TRIGA_LAB_OFFLINE", "0") not in ("", "0"):
        raise _unavailable(source, "TRIGA_LAB_OFFLINE is set")
    target = source.cached
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.part")
    with locked(target.with_name(f".{target.name}.lock")):
        if target.is_file():  # another process was first
            return target
        try:
            url = _fetch(source, partial, limit)
            content = Content(partial, limit, name=url)
            A, _ = read(content, Options())
            found = (*A.shape, A.nnz)
            if source.expected and found != source.expected:
                raise content.error(f"expected rows, columns and non-zeros {source.expected}, got {found}")
            partial.replace(target)
        except requests.HTTPError as error:
            raise _unavailable(source, str(error)) from error
        except requests.RequestException as error:
            raise _unavailable(source, f"the download failed: {type(error).__name__}") from error
        finally:
            partial.unlink(missing_ok=True)
    return target


def _fetch(source: Source, partial: Path, limit: int) -> str:
    """Save the first of the source's addresses that exists, and return it."""
    import requests

    for url in source.urls:
        with requests.get(url, stream=True, timeout=_TIMEOUT) as response:
            if response.status_code == 404:
                continue
            response.raise_for_status()
            print(f"triga_lab: downloading {url}", file=sys.stderr)
            claimed = response.headers.get("Content-Length", "")
            with partial.open("wb") as file:
                for chunk in response.iter_content(2**20):
                    if max(file.tell() + len(chunk), int(claimed) if claimed.isdigit() else 0) > limit:
                        raise DataError(f"{url} is over the limit of {limit:,} bytes (TRIGA_LAB_MAX_BYTES)")
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            return url
    collection = "SuiteSparse" if source.group else "LIBSVM"
    raise FileNotFoundError(f"{source} is neither a file nor a name in {collection}.{source.suggestion()}")


def _unavailable(source: Source, reason: str) -> FileNotFoundError:
    return FileNotFoundError(
        f"{source} is not on this machine, and {reason}.{source.suggestion()} Fetch {source.urls[0]} "
        f"and save it as {source.cached}, or as {source.local[0]} in the folder that TRIGA_LAB_DATA names."
    )
