"""Versioned files: written whole or not at all, and read as editors save them."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from anm_gym._errors import InputError

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 256 * 2**20
_LINE_WIDTH = 240
_OTHER_FORMATS = (".csv", ".xlsx", ".parquet", ".m", ".mat")


def digest(content: Any) -> str:
    """A short fingerprint of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def write_atomically(path: PathLike, content: bytes) -> None:
    """Replace `path` in one move, so that a crash or a full disk leaves what was there."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(
            error.errno, f"Cannot write {target}: {error.strerror}. Free some space or choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read_bytes(path: PathLike) -> bytes:
    """The content of a user's file, within the size limit."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB. Cut it to what you need.")
    return content


def read_text(path: PathLike) -> str:
    """A user's file in UTF-8, 16 or 32, with or without a byte-order mark."""
    content = read_bytes(path)
    try:
        return content.decode(json.detect_encoding(content)).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path} is not Unicode text, from line {line} on. Save it as UTF-8.") from None


def write_document(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    document = {"format": f"anm-gym {kind}", "format_version": version, **content}
    write_atomically(path, (_readable(document) + "\n").encode())


def read_document(path: PathLike, kind: str, version: int, remedy: str = "") -> dict[str, Any]:
    """The content of a file that `write_document` wrote in format `version` or an earlier one.

    `remedy` tells what to do with a file of some other kind.
    """
    try:
        document = _read_json(path)
    except InputError:
        if Path(path).suffix.lower() in _OTHER_FORMATS and Path(path).is_file():
            raise InputError(f"{path} is not an anm-gym {kind} file. {remedy}".strip()) from None
        raise
    found = document.pop("format", None) if isinstance(document, dict) else None
    if found != f"anm-gym {kind}":
        instead = f"it says {found!r:.40}" if found else "it says nothing"
        raise InputError(f'{path} is not an anm-gym {kind} file: {instead} in its "format" field. {remedy}'.strip())
    check_version(path, document.pop("format_version", None), version)
    return document


def write_arrays(path: PathLike, version: int, arrays: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    np.savez_compressed(content, format_version=version, **arrays)
    write_atomically(path, content.getvalue())


def read_arrays(path: PathLike, version: int) -> dict[str, np.ndarray]:
    """The plain arrays that `write_arrays` wrote. Nothing is unpickled."""
    content = io.BytesIO(read_bytes(path))
    try:
        check_unpacked_size(path, content)
        with np.load(content, allow_pickle=False) as archive:
            arrays = dict(archive)
        stored = int(arrays.pop("format_version"))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not anm-gym's. Write it again.") from None
    check_version(path, stored, version)
    return arrays


def check_unpacked_size(path: PathLike, content: io.BytesIO) -> None:
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to over the limit of {MAX_FILE_BYTES >> 18} MB. Cut it to what you need.")
    content.seek(0)


def check_version(path: PathLike, stored: object, version: int) -> None:
    stored = int(stored) if isinstance(stored, str) and stored.isdecimal() else stored
    if not isinstance(stored, int | float) or not stored >= 1:
        raise InputError(f"{path} needs a valid format_version at its top. The current one is {version}.")
    if stored > version:
        raise InputError(f"{path} has format version {stored}; this release reads {version}. Upgrade anm-gym.")


def _read_json(path: PathLike) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_refuse_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend it or write it again.") from None


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"the key {max(fields, key=names.count)!r} stands twice in one object")
    return fields


def _readable(value: Any, indent: str = "") -> str:
    """JSON with one element to a line, so that a file reads and diffs like a table."""
    inner = indent + "  "
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _compact(item) for item in value) + f"\n{indent}]"
    compact = _compact(value)
    if not isinstance(value, dict) or (indent and len(compact) <= _LINE_WIDTH):
        return compact
    lines = (f"{inner}{_compact(key)}: {_readable(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _compact(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
