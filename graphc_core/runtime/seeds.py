"""Salts for the kernels' stateless randomness."""

import hashlib


def derive(*identity: int | str) -> int:
    """A salt that depends on what is being computed, never on where or when."""
    text = " ".join(map(str, identity)).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 2
