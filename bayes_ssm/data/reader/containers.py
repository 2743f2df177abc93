"""Take a file out of its zip archive or its compression, without passing the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from bayes_ssm.data import inputs, labels
from bayes_ssm.data.reader.reading import Reading, check_size

_MOST_LAYERS = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)
_WORKBOOK = re.compile(r"\[Content_Types\]\.xml|mimetype|xl/.*")
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX/|~\$)")
_ABOUT_DATA = re.compile(
    r"read.?me|meta.?data|licen[cs]e|codebook|\.(pdf|docx?|rtf|html?|xml|json|md|do|png|jpe?g)$",
    re.IGNORECASE,
)


def unpack(raw: bytes, limit: int, reading: Reading) -> bytes:
    """The bytes of the file inside, or `raw` itself if it is not packed."""
    archived = False
    for _ in range(_MOST_LAYERS + 1):
        if archive := _archive(raw):
            raw, archived = _from_archive(archive, limit, reading), True
        elif (inner := _decompressed(raw, limit, reading)) is not None:
            raw = inner
        elif reading.member is not None and not archived:
            raise ValueError("It is not a zip archive, so the option member does not apply.")
        else:
            return raw
        check_size(len(raw), limit, "bytes or more when unpacked")
    raise ValueError(f"It is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _decompressed(raw: bytes, limit: int, reading: Reading) -> bytes | None:
    opener: Callable[[io.BytesIO], io.BufferedIOBase]
    if raw.startswith(b"\x1f\x8b"):
        name, opener = "gzip", lambda file: gzip.GzipFile(fileobj=file)
    elif re.match(rb"BZh\d1AY&SY", raw):
        name, opener = "bzip2", bz2.BZ2File
    elif raw.startswith(b"\xfd7zXZ\0"):
        name, opener = "xz", lzma.LZMAFile
    else:
        return None
    reading.notes.append(f"Compressed with {name}.")
    try:
        with opener(io.BytesIO(raw)) as file:
            return file.read(limit + 1)
    except (*_DAMAGE, MemoryError) as error:
        raise ValueError(
            f"It is compressed with {name}, but damaged or cut short ({error}). Fetch it again."
        ) from None


def _archive(raw: bytes) -> zipfile.ZipFile | None:
    """A workbook is a zip archive too, and is left to the step that reads workbooks."""
    if not raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except (*_DAMAGE, NotImplementedError, ValueError):
        return None
    return None if any(map(_WORKBOOK.fullmatch, archive.namelist())) else archive


def _from_archive(archive: zipfile.ZipFile, limit: int, reading: Reading) -> bytes:
    entry = _member(archive, reading)
    check_size(entry.file_size, limit, "bytes when unpacked")
    # Python unpacks the other methods with no bound on memory.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(
            f"Its file {entry.filename!r} has a password or a rare compression. Unpack it first."
        )
    reading.notes.append(f"A zip archive; its file {entry.filename!r} was read.")
    try:
        with archive.open(entry) as file:
            return file.read(limit + 1)
    except (*_DAMAGE, NotImplementedError, ValueError, OverflowError) as error:
        raise ValueError(f"It is a damaged zip archive ({error}). Fetch it again.") from None


def _member(archive: zipfile.ZipFile, reading: Reading) -> zipfile.ZipInfo:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if entry.file_size and not _HIDDEN.search(entry.filename.removeprefix("./"))
    }
    if not files:
        raise ValueError("It is a zip archive with no file in it.")
    if reading.member is not None:
        wanted = reading.member.casefold()
        found = [name for name in files if name == reading.member] or [
            name
            for name in files
            if wanted in (name.casefold(), PurePosixPath(name).name.casefold())
        ]
        if len(found) == 1 or (len(files) == 1 and files[min(files)].filename.endswith(".zip")):
            return files[(found or list(files))[0]]
        raise ValueError(
            f"It has no one file {reading.member!r}. {inputs.suggest(reading.member, list(files))}"
        )
    data = [name for name in files if not _ABOUT_DATA.search(PurePosixPath(name).name)] or [*files]
    first = max(data, key=lambda name: files[name].file_size)
    if others := [repr(name) for name in data if name != first]:
        reading.warnings.append(
            f"It holds {len(data):,} files, and the largest, {first!r}, was read. For another, set "
            f"the option member to {labels.show_some(others, 12)}."
        )
    elif others := [repr(name) for name in files if name != first]:
        reading.notes.append(f"Left out as notes on the data: {labels.show_some(others, 6)}.")
    return files[first]
