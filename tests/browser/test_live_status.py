"""The example of a page with a plain EventSource."""

from playwright.sync_api import expect

from hookstash.remote import Client
from tests.support.process import ServerProcess, free_port
from tests.support.programs import EXAMPLES, Program


def test_a_page_misses_nothing_across_a_restart_and_sees_no_other_team(page):
    port = free_port()
    with ServerProcess(
        "serve", env={"HOOKSTASH_SERVER_CORS_ORIGINS": f"http://127.0.0.1:{port}"}
    ) as server:
        client, env = (
            Client(server.url, server.token),
            {"QSTASH_URL": server.url, "QSTASH_TOKEN": server.token},
        )
        command = ("flask", "--app", "app", "run", "--port", port)
        with Program(*command, env=env, cwd=EXAMPLES / "live_status", port=port) as app:
            page.goto(f"{app.url}/teams/red")
            expect(page.locator("#connection")).to_have_text("live")
            for team in ("blue", "red"):
                client.call("POST", "/v2/publish/pool://jobs", headers={"Upstash-Label": team})
            jobs = client.call(
                "POST", "/ext/v1/claim", {"pools": ["jobs"], "max": 2, "lease": "1h"}
            )
            expect(page.get_by_role("listitem")).to_have_text(["queued, started"])

            assert server.stop() == 0
            expect(page.locator("#connection")).to_have_text("connecting")
            server.start()
            for job in jobs["messages"]:
                lease = f"/ext/v1/leases/{job['leaseId']}"
                client.call("POST", f"{lease}/heartbeat", {"progress": {"percent": 50}})
                client.call("POST", f"{lease}/complete")
            expect(page.get_by_role("listitem")).to_have_text(["queued, started, 50%, completed"])
            page.close()
    page.errors[:] = [error for error in page.errors if "ERR_CONNECTION_REFUSED" not in error]
