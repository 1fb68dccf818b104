"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError


def as_path(path: Any) -> Path:
    """A user's path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {type(path).__name__} {path!r:.40}.")
    return Path(os.path.expanduser(path))


def writable(path: Any) -> Path:
    """The path, if a file can be put there. Call this before long work."""
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a directory or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its directory does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


@contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """A temporary path beside the target, which takes its place only if the block succeeds."""
    try:
        target = writable(path)
        temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Nothing was changed."
        ) from error
