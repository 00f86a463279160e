import pytest
from hypothesis import given
from hypothesis import strategies as st

from hookstash.core.errors import SetupError
from hookstash.core.vault import Vault

SECRET = "k" * 32
VAULT = Vault(SECRET)


@given(st.binary())
def test_opens_what_it_sealed(data):
    assert Vault(SECRET).open(VAULT.seal(data)) == data


def test_stored_values_stay_readable():
    sealed = bytes.fromhex(
        "013cef97826915b6075e83737c9750a22f87692a0094493b51705d7460"
        "ec6b1409e2d76c793679913c73ee6797a9b4"
    )
    assert VAULT.open(sealed) == b"hi"


def test_sealing_hides_the_data_and_its_repeats():
    first, second = VAULT.seal(b"plain text"), VAULT.seal(b"plain text")
    assert first != second
    assert b"plain text" not in first


def test_wrong_key():
    with pytest.raises(SetupError, match=r"security\.secret_key"):
        Vault("x" * 32).open(VAULT.seal(b"data"))


def test_any_change_is_noticed():
    sealed = VAULT.seal(b"data")
    for at in range(len(sealed)):
        for damaged in (sealed[:at], sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :]):
            with pytest.raises(SetupError):
                VAULT.open(damaged)


def test_derived_keys_depend_on_secret_and_purpose():
    key = VAULT.derive("cookies")
    assert len(key) == 32
    assert key == Vault(SECRET).derive("cookies")
    assert key not in (VAULT.derive("tokens"), Vault("x" * 32).derive("cookies"))
