"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from lijax.errors import InputError


def check_writable(path: str | os.PathLike[str], inputs: Iterable[Path | None] = ()) -> Path:
    """The file that a write to `path` would replace, if that looks possible and spares `inputs`."""
    target = Path(path).resolve()
    if any(source is not None and source.resolve() == target for source in inputs):
        raise InputError(f"{path}: will not write over an input file")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot write there, since it is not a regular file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot write there, since its folder does not exist")
    return target


def write_atomically(path: str | os.PathLike[str], content: bytes | Iterable[str]) -> None:
    """Writes bytes, or text or its pieces as UTF-8. A failure leaves any file as it was."""
    target = check_writable(path)
    draft = target.with_name(f".lijax-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            for piece in [content] if isinstance(content, str | bytes) else content:
                file.write(piece.encode() if isinstance(piece, str) else piece)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
