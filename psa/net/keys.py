"""A party's X25519 key pair, as text with a prefix that says what it is and a checksum."""

import base64
import binascii
import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from psa.errors import InputError
from psa.files import read_small_text, write_whole

_PUBLIC, _SECRET = "psa-public-", "psa-secret-"
_FORMAT_VERSION = "1"


@dataclass(frozen=True)
class PublicKey:
    raw: bytes

    @classmethod
    def parse(cls, text: str, where: str) -> Self:
        if text.strip().lower().startswith(_SECRET):
            raise InputError(
                f"{where} is a secret key, which no one else may see. "
                "Give the public key that psa keygen printed"
            )
        return cls(_decode(_PUBLIC, text, where))

    def __str__(self) -> str:
        return _encode(_PUBLIC, self.raw)


@dataclass(frozen=True)
class SecretKey:
    raw: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(32))

    @classmethod
    def load(cls, path: Path) -> Self:
        lines = [line.strip() for line in read_small_text(path, "key file").splitlines()]
        keys = [line for line in lines if line and not line.startswith("#")]
        if len(keys) != 1:
            raise InputError(f"{path} is not a key file. Make one with psa keygen")
        if keys[0].startswith(_PUBLIC):
            raise InputError(f"{path} holds a public key. Give the file that psa keygen wrote")
        return cls(_decode(_SECRET, keys[0], str(path)))

    def save(self, path: Path) -> None:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never replaced. Choose another name")
        with write_whole(path, replace=False) as file:
            file.write(
                f"# A secret key for PSA. Its public key is {self.public}\n"
                f"{_encode(_SECRET, self.raw)}\n".encode()
            )

    @property
    def public(self) -> PublicKey:
        key = X25519PrivateKey.from_private_bytes(self.raw)
        return PublicKey(key.public_key().public_bytes_raw())


def _encode(prefix: str, raw: bytes) -> str:
    checksum = hashlib.sha256(prefix.encode() + raw).digest()[:3]
    return f"{prefix}{_FORMAT_VERSION}-{base64.b32encode(raw + checksum).decode().lower()}"


def _decode(prefix: str, text: str, where: str) -> bytes:
    """No error quotes the text, which may be a secret."""
    text = text.strip().lower()
    version, _, body = text.removeprefix(prefix).partition("-")
    if not text.startswith(prefix) or not version.isdecimal():
        raise InputError(f"{where} is not a key: one starts with {prefix}1-. See psa keygen")
    if version != _FORMAT_VERSION:
        raise InputError(f"{where} is a key in a newer format. Upgrade PSA")
    try:
        raw = base64.b32decode(body, casefold=True)[:32]
    except (binascii.Error, ValueError):
        raw = b""
    if len(raw) != 32 or _encode(prefix, raw) != text:
        raise InputError(f"{where} is a damaged key: its checksum is wrong. Copy it again")
    return raw
