"""Finding or downloading a matrix file that is identified by its SHA-256 checksum.

The file is looked for in the folders that the environment variable ERRORFLOOR_CODES lists, and then in the cache of
downloads. Only if it is in neither is it downloaded from its URL.
"""

import hashlib
import http.client
import logging
import os
import re
import time
import urllib.error
import urllib.request
from pathlib import Path

import platformdirs

from errorfloor.codes.formats.reading import MAX_BYTES
from errorfloor.errors import InputError
from errorfloor.files import replacing

ATTEMPTS = 4  # A download is tried this many times, since public hosts drop a request now and then.
_log = logging.getLogger(__name__)


def fetch(url: str, sha256: object, folder: Path | None = None) -> Path:
    """Return the path of a local file with the checksum `sha256`, downloading it from `url` if there is none yet.

    The folders in the environment variable ERRORFLOOR_CODES are searched first. A download is kept in `folder`, by
    default in the user's cache, and only if its checksum is right.
    """
    if not isinstance(sha256, str) or not re.fullmatch(r"[0-9a-fA-F]{64}", sha256):
        raise InputError(f"{url}: a url needs sha256, the 64 hex digits that sha256sum prints for the file")
    sha256 = sha256.lower()
    folder = folder or Path(os.environ.get("ERRORFLOOR_CACHE") or platformdirs.user_cache_dir("errorfloor")) / "codes"
    local_folders = [Path(name) for name in os.environ.get("ERRORFLOOR_CODES", "").split(os.pathsep) if name]
    local_files = [path for local_folder in local_folders for path in sorted(local_folder.glob("*"))]
    for path in [*local_files, folder / sha256]:
        if _has_checksum(path, sha256):
            return path
    data = _download(url)
    if (found := hashlib.sha256(data).hexdigest()) != sha256:
        raise InputError(
            f"{url}: the checksum is wrong: sha256 is set to {sha256}, but the download has {found}; "
            "check the url, and correct sha256 only if you trust the file"
        )
    with replacing(folder / sha256) as scratch:
        scratch.write_bytes(data)
    return folder / sha256


def _has_checksum(path: Path, sha256: str) -> bool:
    """Return whether `path` is a readable file, within the size limit, that has the checksum `sha256`."""
    try:
        small = path.is_file() and path.stat().st_size <= MAX_BYTES
        return small and hashlib.sha256(path.read_bytes()).hexdigest() == sha256
    except OSError:
        return False


def _download(url: str) -> bytes:
    """Return the contents of a URL, or raise an `InputError` if they are too large or cannot be had.

    A failed request is repeated after a growing pause, up to `ATTEMPTS` tries in all. An HTTP error below 500 is final,
    except for 408 (timeout) and 429 (too many requests).
    """
    if not re.match(r"https?://|file://", url):
        raise InputError(f"{url}: a url must start with https://, http:// or file://")
    for attempt in range(ATTEMPTS):
        time.sleep(0.25 * (2**attempt - 1))
        _log.info("downloading %s", url)
        try:
            with urllib.request.urlopen(url, timeout=30) as response:
                data: bytes = response.read(MAX_BYTES + 1)
                if len(data) > MAX_BYTES:
                    raise InputError(
                        f"{url}: it is past the limit of {MAX_BYTES >> 20} MB; check that the url names the matrix file"
                    )
                if len(data) < int(response.headers.get("Content-Length") or 0):
                    raise http.client.IncompleteRead(b"")
                return data
        except InputError:
            raise
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error
            if isinstance(error, urllib.error.HTTPError) and error.code < 500 and error.code not in (408, 429):
                break
    raise InputError(
        f"{url}: the download failed ({cause}); offline, put the file in a folder named by ERRORFLOOR_CODES"
    )
