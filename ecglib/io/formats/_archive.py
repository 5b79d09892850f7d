"""A recording inside gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._limits import check_unpacked
from ecglib.io._source import first_bytes
from ecglib.io.formats._identify import identify, is_recording, locate, stem

_MOST_MEMBERS = 10_000
_BLOCK_BYTES = 2**22
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or the one recording in an archive, which exists until the block ends."""
    if identify(path) != "archive":
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        unpack = _unzip if first_bytes(path, 2) == b"PK" else _decompress
        try:
            file = unpack(path, Path(folder))
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as e:
            raise EcgError("The archive is cut short or damaged. Copy or download it again.") from e
        if identify(file) == "archive":
            raise EcgError("It holds another archive; the limit is one level. Unpack it first.")
        yield file


def opening(path: Path, size: int) -> bytes:
    """The first bytes of a file, or of each file in an archive, without unpacking the rest."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            return b"\n".join(archive.open(name).read(size) for name in archive.namelist()[:20])
    with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as stream:
        return stream.read(size)


def _decompress(path: Path, folder: Path) -> Path:
    packed = path.suffix.lower() in _OPENERS
    file = folder / (path.stem if packed else path.name)
    with path.open("rb") as raw, file.open("wb") as target:
        library = {b"\x1f": gzip, b"B": bz2}.get(raw.read(1), lzma)
        raw.seek(0)
        with library.open(raw) as stream:
            while block := stream.read(_BLOCK_BYTES):
                check_unpacked(target.tell() + len(block), raw.tell())
                target.write(block)
    if file.suffix.lower() == ".hea" or (
        file.suffix.lower() == ".dat" and any(path.parent.glob(f"{file.stem}.hea*"))
    ):
        raise EcgError("It is one file of a WFDB record. Unpack the header and the signal file.")
    return file


def _unzip(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if len(members) > _MOST_MEMBERS:
            raise EcgError(
                f"It holds {len(members):,} files; the limit is {_MOST_MEMBERS:,}. Unpack it first."
            )
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        if any(member.flag_bits & 1 for member in members):
            raise EcgError("It is a zip archive with a password. Unpack it first.")
        try:
            archive.extractall(folder)
        except NotImplementedError as error:
            raise EcgError("Python lacks its kind of compression. Unpack it first.") from error
    visible = [file for file in sorted(folder.rglob("[!.]*")) if "__MACOSX" not in file.parts]
    files = list(dict.fromkeys(locate(file) for file in visible if is_recording(file)))
    described = {stem(file) for file in files if file.suffix != ".json"}
    files = [file for file in files if file.suffix != ".json" or stem(file) not in described]
    if len(files) == 1:
        return files[0]
    names = [file.relative_to(folder).as_posix() for file in files or visible]
    raise EcgError(
        f"It is a zip archive with {len(files) or 'no'} files that may be recordings "
        f"({listing(names) or 'it is empty'}). Unpack it, and name one file or the folder."
    )
