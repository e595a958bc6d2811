"""Derive the seeds of the kernels' random draws."""

import hashlib


def derive(*identity: int | str) -> int:
    """Hash the values into a 62-bit seed.

    Pass values that say what is computed, never where or when, so that every run gets the same seed.
    """
    text = " ".join(map(str, identity)).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 2
