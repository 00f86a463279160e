import time

import jwt
import pytest
from qstash import Receiver
from qstash.errors import SignatureError
from standardwebhooks import Webhook, WebhookVerificationError

from hookstash.delivery.signing import sign, webhook_headers, webhook_secret

KEY, NEXT, OTHER = (f"sig_{letter * 28}" for letter in "abc")
URL = 'https://a.test/é "x"?t=x%2Fy'
BODY = '{ "a":  "é" }\n'


def now():
    return int(time.time() * 1000)


def test_the_claims():
    token = sign(KEY, URL, b"", 1_700_000_000_999)
    claims = jwt.decode(token, KEY, ["HS256"], options={"verify_exp": False})
    assert "=" not in token
    assert jwt.get_unverified_header(token) == {"alg": "HS256", "typ": "JWT"}
    assert claims.pop("jti").startswith("jwt_")
    assert claims == {
        "iss": "Upstash",
        "sub": URL,
        "iat": 1_699_999_995,
        "exp": 1_700_000_300,
        "nbf": 0,
        "body": "47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU=",
    }


def test_every_token_is_new():
    assert len({sign(KEY, URL, b"", 0) for _ in range(100)}) == 100


@pytest.mark.parametrize("ahead", [0, 3000])
def test_the_sdk_accepts_it_even_when_our_clock_is_ahead(ahead):
    token = sign(KEY, URL, BODY.encode(), now() + ahead)
    Receiver(KEY, NEXT).verify(signature=token, body=BODY, url=URL)
    with pytest.raises(SignatureError):
        Receiver(KEY, KEY).verify(signature=token, body=BODY + " ", url=URL)
    with pytest.raises(SignatureError):
        Receiver(NEXT, OTHER).verify(signature=token, body=BODY, url=URL)


def test_standard_webhooks_verify_with_either_secret():
    headers = dict(webhook_headers([KEY, NEXT], "msg_1", BODY.encode(), now()))
    assert headers["webhook-id"] == "msg_1"
    for key in (KEY, NEXT):
        assert webhook_secret(key).startswith("whsec_")
        assert Webhook(webhook_secret(key)).verify(BODY, headers) == {"a": "é"}
    with pytest.raises(WebhookVerificationError):
        Webhook(webhook_secret(OTHER)).verify(BODY, headers)
