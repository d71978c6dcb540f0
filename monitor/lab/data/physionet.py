"""Download the PhysioNet sets that make up a corpus folder."""

import hashlib
import re
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path, PurePosixPath

from devices.errors import BeatwardError
from monitor.lab.data.physionet_sets import DATASETS, LARGEST_FILE_BYTES, PHYSIONET_CREDIT
from monitor.lab.progress import with_progress

PHYSIONET_FILES = "https://physionet.org/files"

_RETRY_AFTER_S = (0.2, 2, 8)


def fetch_dataset(name: str, corpus: Path, base_url: str = PHYSIONET_FILES) -> tuple[int, int]:
    """Bring `corpus/name` up to date, and count the files downloaded and the files it needs.

    A file takes its final name only once its checksum is right. Until then it is NAME.part, which
    the next attempt continues.
    """
    dataset, folder = DATASETS[name], corpus / name
    if not re.match(r"https?://[^/\s]+\S*$", base_url):
        raise BeatwardError(f"{base_url!r} is not an http:// or https:// address")
    sums_url = f"{base_url.rstrip('/')}/{dataset.project}/{dataset.sums}"
    url = sums_url.rpartition("/")[0]
    folder.mkdir(parents=True, exist_ok=True)
    sums = _checksums(sums_url, folder / "checksums.part", dataset.files)
    (folder / "CREDITS.txt").write_text(f"{dataset.credit}\n{PHYSIONET_CREDIT}\n")
    downloaded = 0
    for remote, checksum in with_progress(sums.items(), name):
        path = folder / PurePosixPath(remote).name
        if _sha256(path) != checksum:
            _download_checked(f"{url}/{remote}", path, checksum)
            downloaded += 1
    if dataset.prepare:
        dataset.prepare(folder)
    return downloaded, len(sums)


def _checksums(url: str, scratch: Path, wanted: str) -> dict[str, str]:
    """The project's own list of files. Only plain names match `wanted`, so none can stray."""
    scratch.unlink(missing_ok=True)
    _download(url, scratch)
    text = scratch.read_text(encoding="utf-8-sig", errors="replace")
    scratch.unlink()
    lines = re.findall(r"^([0-9a-fA-F]{64}) [ *]?(?:\./)?(\S+)\s*$", text, re.MULTILINE)
    sums = {name: digest.lower() for digest, name in lines if re.fullmatch(wanted, name, re.ASCII)}
    if not sums:
        raise BeatwardError(f"{url} lists none of this set's files: is the address right?")
    return sums


def _sha256(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _download_checked(url: str, path: Path, checksum: str) -> None:
    part = path.with_name(f"{path.name}.part")
    for _ in range(2):  # the first try may have continued a part that was already damaged
        _download(url, part)
        if _sha256(part) == checksum:
            part.replace(path)
            return
        part.unlink()
    raise BeatwardError(f"{url} does not match its published checksum, so it was not kept")


def _download(url: str, part: Path) -> None:
    for wait_s in (*_RETRY_AFTER_S, None):
        try:
            return _continue_download(url, part)
        except urllib.error.HTTPError as error:
            if error.code == 416 and part.exists():  # there is nothing past what we have
                return None
            if error.code < 500 and error.code != 429:
                raise BeatwardError(f"{url}: the server answered {error.code}") from error
            cause = f"the server answered {error.code}"
        except (urllib.error.URLError, HTTPException, ConnectionError, TimeoutError) as error:
            cause = str(getattr(error, "reason", error))
        if wait_s:
            time.sleep(wait_s)
    raise BeatwardError(f"{url}: {cause}; run the command again to carry on from here")


def _continue_download(url: str, part: Path) -> None:
    have = part.stat().st_size if part.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with (
        urllib.request.urlopen(request, timeout=30) as response,
        part.open("ab" if response.status == 206 else "wb") as file,
    ):
        while chunk := response.read1(2**16):
            file.write(chunk)
            if file.tell() > LARGEST_FILE_BYTES:
                raise BeatwardError(f"{url} is over 200 MB, which no file of these sets is")
        if response.length:
            raise ConnectionError("the download was cut short")
