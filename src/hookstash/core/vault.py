"""Encryption at rest, and further keys, all from the server's one secret key."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hookstash.core.errors import SetupError

_VERSION = b"\x01"
_SALT = 16
_NONCE = 12
_TAG = 16
_HEAD = len(_VERSION) + _SALT + _NONCE


class Vault:
    """A sealed value is a version byte, a salt, a nonce, and AES-256-GCM's output.

    The salt gives each value a key of its own. One key with random nonces is safe for only 2^32
    values, which a busy server that encrypts payloads would pass within months.
    """

    def __init__(self, secret: str) -> None:
        self._secret = secret.encode()

    def seal(self, data: bytes) -> bytes:
        head = _VERSION + os.urandom(_SALT + _NONCE)
        return head + self._cipher(head).encrypt(head[-_NONCE:], data, head)

    def open(self, sealed: bytes) -> bytes:
        if len(sealed) < _HEAD + _TAG or sealed[:1] != _VERSION:
            raise SetupError("an encrypted value is damaged, or was written by a newer hookstash")
        head = sealed[:_HEAD]
        try:
            return self._cipher(head).decrypt(head[-_NONCE:], sealed[_HEAD:], head)
        except InvalidTag:
            raise SetupError(
                "the secret key is not the one that this data was encrypted with"
                " (setting security.secret_key)"
            ) from None

    def derive(self, purpose: str) -> bytes:
        """A 32-byte key for one purpose, which tells nothing about the secret or other keys."""
        return self._key(b"derive " + purpose.encode())

    def _cipher(self, head: bytes) -> AESGCM:
        return AESGCM(self._key(b"seal " + head[:-_NONCE]))

    def _key(self, info: bytes) -> bytes:
        return HKDF(SHA256(), length=32, salt=b"hookstash", info=info).derive(self._secret)
