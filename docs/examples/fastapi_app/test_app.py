import socket
import threading

import httpx
import pytest
import uvicorn
from app import APP_URL, app, outbox


@pytest.fixture
def url(hookstash):
    """The app on a free port, which gets the deliveries for its public URL."""
    outbox.clear()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        local = f"http://127.0.0.1:{listener.getsockname()[1]}"
        hookstash.rewrite(APP_URL, local)
        yield local
        server.should_exit = True
        thread.join()


def test_the_reminder_comes_after_three_days(hookstash, url):
    httpx.post(f"{url}/signups", params={"email": "a@example.com"})

    hookstash.advance("2d")
    assert outbox == ["welcome to a@example.com"]

    hookstash.advance("1d")
    assert outbox == ["welcome to a@example.com", "reminder to a@example.com"]


def test_what_a_signup_publishes(hookstash, url):
    hookstash.hold()
    httpx.post(f"{url}/signups", params={"email": "a@example.com"})
    assert [message.json()["kind"] for message in hookstash.published()] == ["welcome", "reminder"]


def test_an_unsigned_request_is_refused(url):
    assert httpx.post(f"{url}/emails", json={}).status_code == 401
