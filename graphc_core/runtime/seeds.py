"""Derive the seeds of the kernels' random draws."""

import hashlib


def derive(*identity: int | str) -> int:
    """Return a seed that depends only on these values, which say what is computed and never where or when."""
    text = " ".join(map(str, identity)).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 2
