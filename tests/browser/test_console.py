import http.client
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from hookstash.core.tenants import read_only_token
from hookstash.remote import Client
from hookstash.testing import Reply
from tests.support.process import ServerProcess
from tests.support.wheel import installed


@pytest.fixture
def served(tmp_path_factory):
    """`hookstash serve`, from the installed wheel."""
    with ServerProcess(
        "serve", "--local-only", program=[installed(tmp_path_factory).hookstash]
    ) as process:
        yield process


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).last.click()


def sign_in(page, url, token):
    page.goto(url)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def test_a_message_is_published_fails_live_and_is_retried(page, served, hookstash):
    inbox = hookstash.inbox().reply(Reply(500, '{"why":"<b>broken</b>"}'), 200)
    client = Client(served.url, served.token)
    client.call("POST", "/v2/queues", {"queueName": "held", "paused": True})
    sign_in(page, served.url, served.token)
    press(page, "Publish", "link")
    page.get_by_label("Destination").fill(inbox.url)
    page.get_by_label("Queue").fill("held")
    page.get_by_label("Retries").fill("none")
    expect(page.get_by_role("region", name="Python")).to_contain_text(inbox.url)
    press(page, "Publish")
    expect(page.get_by_label("Retries")).to_have_accessible_description(re.compile("whole number"))
    expect(page.get_by_label("Destination")).to_have_value(inbox.url)
    page.get_by_label("Retries").fill("0")
    press(page, "Publish")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Waiting")

    client.call("POST", "/v2/queues/held/resume")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Failed")
    expect(page.locator(".timeline")).to_contain_text('"why": "<b>broken</b>"')
    press(page, "Copy as curl")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    assert inbox.url in page.evaluate("navigator.clipboard.readText()")

    press(page, "DLQ", "link")
    page.get_by_label("Select all on this page").check()
    press(page, "Retry selected")
    expect(page.get_by_role("heading", level=1)).to_have_text("Retry 1 entry?")
    press(page, "Retry 1")
    expect(page.get_by_text("The DLQ is empty")).to_be_visible()
    press(page, "Messages", "link")
    expect(page.locator("tbody .badge")).to_have_text(["Delivered", "Failed"])
    page.get_by_label("State").select_option("failed")
    press(page, "Filter")
    expect(page.locator("tbody .badge")).to_have_text(["Failed"])
    assert "state=failed" in page.url


def test_a_schedule_is_made_and_paused_and_a_reader_is_refused(page, served):
    client = Client(served.url, served.token)
    sign_in(page, f"{served.url}/console/schedules", served.token)
    press(page, "New schedule", "link")
    page.get_by_label("Cron").fill("CRON_TZ=Europe/Berlin 30 4 1 1 *")
    expect(page.locator("#preview")).to_contain_text("At 04:30")
    expect(page.locator("#preview li")).to_have_count(5)
    page.get_by_label("Destination").fill("stream://report")
    press(page, "Save")
    press(page, "Pause")
    expect(page.locator("tbody .badge")).to_have_text("Paused")
    press(page, "Delete")
    press(page, "Keep it")
    assert [each["isPaused"] for each in client.call("GET", "/v2/schedules")] == [True]

    press(page, "Keys", "link")
    press(page, "Reveal")
    expect(page.get_by_label("QSTASH_NEXT_SIGNING_KEY")).to_have_attribute("type", "text")
    press(page, "Rotate")
    page.get_by_role("dialog").get_by_role("button", name="Rotate").click()
    expect(page.get_by_label("QSTASH_CURRENT_SIGNING_KEY")).to_have_value(served.keys.next)

    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    sign_in(page, f"{served.url}/console/schedules", read_only_token("default", served.token))
    expect(page.get_by_role("button", name="Resume")).to_be_disabled()
    press(page, "Publish", "link")
    page.get_by_label("Destination").fill("stream://news")
    press(page, "Publish")
    expect(page.get_by_role("alert")).to_contain_text("read-only token")
    assert client.call("GET", "/v2/logs")["logs"] == []


def test_it_works_under_a_prefix_behind_a_proxy(page, served):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/tools/queue/"):
                return self.send_error(404)
            upstream = http.client.HTTPConnection("127.0.0.1", served.port, timeout=30)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            upstream.request(
                self.command, self.path.removeprefix("/tools/queue"), body, dict(self.headers)
            )
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.read())
            return upstream.close()

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
        try:
            sign_in(page, f"http://127.0.0.1:{proxy.server_port}/tools/queue/", served.token)
            press(page, "Publish", "link")
            page.get_by_label("Destination").fill("stream://news")
            press(page, "Publish")
            expect(page.get_by_role("heading", level=1)).to_contain_text("Delivered")
            assert "/tools/queue/console/messages/msg_" in page.url
            assert [each["path"] for each in page.context.cookies()] == ["/tools/queue/console"]
            page.close()
        finally:
            proxy.shutdown()


def test_the_dev_kit_and_a_workflow_run(page, hookstash):
    client = Client(hookstash.url, hookstash.token)
    url = (
        hookstash.inbox("flow")
        .reply(Reply(200, headers={"Upstash-Workflow-Sdk-Version": "1"}), 500)
        .url
    )
    run = {
        "Upstash-Workflow-RunId": "wfr_1",
        "Upstash-Workflow-Init": "true",
        "Upstash-Retries": "0",
    }
    client.call(
        "POST", f"/v2/publish/{url}", body=b"payload", headers=run | {"Upstash-Delay": "1h"}
    )
    wait = {"url": url, "step": {"stepId": 1, "stepName": "approval", "stepType": "Wait"}}
    client.call("POST", "/v2/wait/approved", wait, headers={"Upstash-Workflow-RunId": "wfr_1"})
    page.goto(f"{hookstash.url}/console/dev")
    press(page, "+ 1h")
    expect(page.get_by_text("Signed", exact=True)).to_be_visible()

    press(page, "Workflows", "link")
    press(page, url, "link")
    page.get_by_label("Event data").fill("yes")
    press(page, "Notify")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Failed")
    expect(page.get_by_role("region", name="approval")).to_contain_text("yes")
    hookstash.hold()
    press(page, "Resume")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Running")
    press(page, "Cancel")
    page.get_by_role("dialog").get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Canceled")

    page.get_by_label("User").select_option("testUser1")
    press(page, "Switch")
    press(page, "Workflows", "link")
    expect(page.get_by_text("No workflow runs")).to_be_visible()
