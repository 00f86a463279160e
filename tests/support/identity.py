"""An identity provider on loopback: a key set, and tokens signed with its keys."""

import json
import time

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

ISSUER, AUDIENCE = "https://id.example.com/", "hookstash"


class IdentityProvider:
    def __init__(self, receiver):
        self.keys = {}
        self.add_key("first")
        self.url = receiver.reply("/jwks", self._key_set)
        self.settings = {"jwks.url": self.url, "jwks.issuer": ISSUER, "jwks.audience": AUDIENCE}

    def add_key(self, kid):
        self.keys[kid] = ec.generate_private_key(ec.SECP256R1())

    def claims(self, **changes):
        claims = {"iss": ISSUER, "aud": AUDIENCE, "sub": "worker", "exp": time.time() + 3600}
        claims |= {"scope": "openid work read", "pools": ["p"]} | changes
        return {name: value for name, value in claims.items() if value is not None}

    def token(self, kid="first", **changes):
        return jwt.encode(self.claims(**changes), self.keys[kid], "ES256", {"kid": kid})

    def _key_set(self, request):
        keys = [
            ECAlgorithm.to_jwk(key.public_key(), as_dict=True) | {"kid": kid}
            for kid, key in self.keys.items()
        ]
        return 200, {}, json.dumps({"keys": keys})
