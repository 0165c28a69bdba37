"""Get a file by its checksum: from the folders of ERRORFLOOR_CODES, from the cache, or else from its address."""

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

ATTEMPTS = 4  # since public hosts drop a request now and then
_log = logging.getLogger(__name__)


def fetch(url: str, sha256: object, folder: Path | None = None) -> Path:
    """A local file with that checksum. A download goes to `folder`, or to the user's cache."""
    if not isinstance(sha256, str) or not re.fullmatch(r"[0-9a-fA-F]{64}", sha256):
        raise InputError(f"{url}: a url needs sha256, the 64 hex digits that sha256sum prints for the file")
    sha256 = sha256.lower()
    folder = folder or Path(os.environ.get("ERRORFLOOR_CACHE") or platformdirs.user_cache_dir("errorfloor")) / "codes"
    local = [Path(each) for each in os.environ.get("ERRORFLOOR_CODES", "").split(os.pathsep) if each]
    for path in [*(path for each in local for path in sorted(each.glob("*"))), folder / sha256]:
        if _matches(path, sha256):
            return path
    data = _download(url)
    if (found := hashlib.sha256(data).hexdigest()) != sha256:
        raise InputError(f"{url}: the checksum is wrong: sha256 is set to {sha256}, but the download has {found}")
    with replacing(folder / sha256) as scratch:
        scratch.write_bytes(data)
    return folder / sha256


def _matches(path: Path, sha256: str) -> bool:
    try:
        small = path.is_file() and path.stat().st_size <= MAX_BYTES
        return small and hashlib.sha256(path.read_bytes()).hexdigest() == sha256
    except OSError:
        return False


def _download(url: str) -> bytes:
    if not re.match(r"https?://|file://", url):
        raise InputError(f"{url}: a url must start with https://, http:// or file://")
    for attempt in range(ATTEMPTS):
        time.sleep(0.25 * (2**attempt - 1))
        _log.info("downloading %s", url)
        try:
            with urllib.request.urlopen(url, timeout=30) as response:
                data: bytes = response.read(MAX_BYTES + 1)
                if len(data) > MAX_BYTES:
                    raise InputError(f"{url}: it is past the limit of {MAX_BYTES >> 20} MB")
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
