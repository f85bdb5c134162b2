"""The key of MAVLink 2's signing, from a file. No message and no record ever holds it."""

import hashlib
import re
from pathlib import Path

from flap_nlp.errors import InputError

LONGEST_KEY_FILE = 1024  # bytes


def read_key(path: str | Path) -> bytes:
    """Return the 32 bytes of a key that a file gives as 64 hexadecimal digits, or as a passphrase on one line.

    A passphrase is hashed with SHA-256, as MAVProxy does.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(LONGEST_KEY_FILE + 1)
    except (OSError, ValueError) as error:  # with no name, in case the key itself was given in its place
        raise InputError(f"the signing key's file cannot be read: {getattr(error, 'strerror', error)}") from None
    line = data.rstrip(b"\r\n")
    if len(data) > LONGEST_KEY_FILE or not re.fullmatch(rb"[^\x00-\x1f]+", line):
        raise InputError(
            f"{path}: a signing key is one line of at most {LONGEST_KEY_FILE} bytes: "
            "64 hexadecimal digits, or a passphrase"
        )
    return bytes.fromhex(line.decode()) if re.fullmatch(rb"[0-9a-fA-F]{64}", line) else hashlib.sha256(line).digest()
