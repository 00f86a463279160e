from hookstash.core.tenants import SigningKeys

# Base64 of {"UserID":"default","Password":"for-tests"}
TOKEN = "eyJVc2VySUQiOiJkZWZhdWx0IiwiUGFzc3dvcmQiOiJmb3ItdGVzdHMifQ=="
KEYS = SigningKeys("sig_currentKeyForTestsOnly000001", "sig_nextKeyForTestsOnly000000002")
SECRET_KEY = "a secret key for tests, and for nothing else"
ENVIRONMENT = {
    "QSTASH_TOKEN": TOKEN,
    "QSTASH_CURRENT_SIGNING_KEY": KEYS.current,
    "QSTASH_NEXT_SIGNING_KEY": KEYS.next,
    "HOOKSTASH_SECURITY_SECRET_KEY": SECRET_KEY,
}
