"""Reading and writing whole files, with failures explained as bad input."""

import codecs
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gridlift.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The contents of a file that is neither empty nor too large."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory, not a file")
        too_large = path.stat().st_size > MAX_FILE_BYTES
        with path.open("rb") as file:
            # A pipe has no size to ask for.
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    if not data:
        raise InputError(f"{path} is empty")
    return data


def decode(data: bytes) -> str:
    """Text with `\\n` line ends, from any encoding that editors save."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # A wrong guess at the code page can only garble comments and names.
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: PathLike, suffixes: Iterable[str]) -> None:
    """Raise `InputError` unless `atomic_write` could write there. Leaves nothing behind."""
    path, suffixes = Path(path), tuple(suffixes)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    with _explained(path), _draft(_destination(path)):
        pass


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is complete."""
    with _explained(Path(path)):
        destination = _destination(Path(path))
        with _draft(destination) as draft:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if destination.exists():
                shutil.copymode(destination, draft)
            draft.replace(destination)


def write_json(path: PathLike, obj: object) -> None:
    """Write strict JSON: NumPy values become plain ones, and NaN and infinities `null`."""
    text = json.dumps(_plain(obj), allow_nan=False, indent=1)
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _destination(path: Path) -> Path:
    """Where the file goes: through links, and never over what a rename should not replace."""
    if "\0" in str(path):
        raise OSError("its name has a null character")
    destination = Path(os.path.realpath(path))
    if not destination.parent.is_dir():
        raise OSError(f"there is no directory {path.parent}")
    if destination.is_dir():
        raise OSError("it is a directory")
    if destination.exists() and not (destination.is_file() and os.access(destination, os.W_OK)):
        raise OSError("it is read-only, or not a regular file")
    return destination


@contextmanager
def _draft(destination: Path) -> Iterator[Path]:
    # Not `tempfile`, whose files ignore the umask and stay private after the rename.
    draft = destination.with_name(f".gridlift-{secrets.token_hex(8)}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
