"""Noise_KK_25519_AESGCM_SHA256 (Perrin, The Noise Protocol Framework, revision 34).

    -> s
    <- s
    ...
    -> e, es, ss
    <- e, ee, se

Beyond the specification, `split` takes a third output from its HKDF: the secret from which the
owners derive their other keys.
"""

import hashlib
import hmac

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_NAME = b"Noise_KK_25519_AESGCM_SHA256"
MESSAGE_BYTES = 32 + 16
"""Either handshake message, with no payload."""


class CipherState:
    """One key, with the counter that keeps its messages in order."""

    def __init__(self, key: bytes) -> None:
        self._cipher, self._counter = AESGCM(key), 0

    def seal(self, plaintext: bytes | memoryview, associated: bytes = b"") -> bytes:
        return self._cipher.encrypt(self._next_nonce(), plaintext, associated)

    def open(self, ciphertext: bytes | memoryview, associated: bytes = b"") -> bytes:
        try:
            return self._cipher.decrypt(self._next_nonce(), ciphertext, associated)
        except InvalidTag:
            raise ValueError("the message is not authentic") from None

    def _next_nonce(self) -> bytes:
        self._counter += 1
        return (self._counter - 1).to_bytes(12, "big")


class Handshake:
    """The initiator writes, then reads; the responder reads, then writes. Both then split.

    A forged message or a point of small order raises ValueError.
    """

    def __init__(
        self, initiator: bool, own: bytes, theirs: bytes, ephemeral: bytes, prologue: bytes
    ) -> None:
        self._initiator = initiator
        self._s, self._rs = X25519PrivateKey.from_private_bytes(own), theirs
        self._e, self._re = X25519PrivateKey.from_private_bytes(ephemeral), b""
        self._hash = self._chain = _NAME.ljust(32, b"\0")
        statics = [_public(self._s), theirs]
        for known in (prologue, *(statics if initiator else reversed(statics))):
            self._mix_hash(known)

    def write(self, payload: bytes = b"") -> bytes:
        self._mix_hash(_public(self._e))
        if self._initiator:
            cipher = self._mix_keys((self._e, self._rs), (self._s, self._rs))
        else:
            cipher = self._mix_keys((self._e, self._re), (self._e, self._rs))
        sealed = cipher.seal(payload, self._hash)
        self._mix_hash(sealed)
        return _public(self._e) + sealed

    def read(self, message: bytes) -> bytes:
        self._re, sealed = message[:32], message[32:]
        self._mix_hash(self._re)
        if self._initiator:
            cipher = self._mix_keys((self._e, self._re), (self._s, self._re))
        else:
            cipher = self._mix_keys((self._s, self._re), (self._s, self._rs))
        payload = cipher.open(sealed, self._hash)
        self._mix_hash(sealed)
        return payload

    def split(self) -> tuple[CipherState, CipherState, bytes]:
        """The cipher for sending, the cipher for receiving, and the owners' secret."""
        first, second, secret = _hkdf(self._chain, b"", 3)
        sending, receiving = (first, second) if self._initiator else (second, first)
        return CipherState(sending), CipherState(receiving), secret

    def _mix_hash(self, data: bytes) -> None:
        self._hash = hashlib.sha256(self._hash + data).digest()

    def _mix_keys(self, *pairs: tuple[X25519PrivateKey, bytes]) -> CipherState:
        for own, theirs in pairs:
            shared = own.exchange(X25519PublicKey.from_public_bytes(theirs))
            self._chain, key = _hkdf(self._chain, shared, 2)
        return CipherState(key)


def _public(key: X25519PrivateKey) -> bytes:
    return key.public_key().public_bytes_raw()


def _hkdf(chain: bytes, material: bytes, count: int) -> list[bytes]:
    key, outputs = hmac.digest(chain, material, "sha256"), [b""]
    for number in range(1, count + 1):
        outputs.append(hmac.digest(key, outputs[-1] + bytes([number]), "sha256"))
    return outputs[1:]
