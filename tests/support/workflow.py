"""The requests of a Workflow SDK, made by hand so that a test can get them wrong."""

import json
from base64 import b64decode

FLAGS = "LazyFetch,InitialBody,WF_DetectTrigger,WF_TriggerOnConfig"
ANSWER = (200, {"Upstash-Workflow-Sdk-Version": "1", "Upstash-Workflow-Sdk": "test"}, b"{}")


def history(request):
    return [b64decode(entry["body"]) for entry in request.json()]


def last_step(request):
    return json.loads(history(request)[-1])


class Endpoint:
    def __init__(self, client, url, run_id="wfr_test", *, javascript=True, flags=FLAGS):
        self.client, self.url, self.run_id = client, url, run_id
        self._always = {"Upstash-Workflow-RunId": run_id, "Upstash-Feature-Set": flags}
        self._always["Upstash-Forward-Upstash-Workflow-Sdk-Version"] = "1"
        if javascript:
            self._always["Upstash-Workflow-Sdk-Version"] = "1"

    def headers(self, init=False, headers=None, **options):
        named = {f"Upstash-{name.replace('_', '-')}": str(v) for name, v in options.items()}
        return self._always | {"Upstash-Workflow-Init": str(init).lower()} | named | (headers or {})

    def item(self, body, **options):
        return {"destination": self.url, "headers": self.headers(**options), "body": body}

    def result(self, step, out=None, concurrent=1, kind="Run", **options):
        record = {"stepId": step, "stepName": f"step {step}", "stepType": kind}
        return self.item(json.dumps(record | {"out": out, "concurrent": concurrent}), **options)

    def plan(self, step, concurrent, **options):
        record = {"stepId": 0, "stepName": f"step {step}", "stepType": "Run", "targetStep": step}
        return self.item(json.dumps(record | {"concurrent": concurrent}), **options)

    def call(self, step, url, **options):
        told = {"Callback": "true", "StepId": step, "StepName": "call", "Concurrent": 1}
        headers = {
            f"Upstash-Callback-Forward-Upstash-Workflow-{n}": str(v) for n, v in told.items()
        }
        options = {"retries": 0, "callback": self.url, "workflow_calltype": "toCallback"} | options
        return self.item("question", headers=headers, **options) | {"destination": url}

    async def try_submit(self, *items):
        return await self.client.post("/v2/batch", json=items)

    async def submit(self, *items):
        reply = await self.try_submit(*items)
        assert reply.status in (201, 202), reply
        return reply.json()

    async def start(self, payload=b"", **options):
        return (await self.submit(self.item(payload.decode(), init=True, **options)))[0]

    async def wait(self, step, event, timeout="7d", kind="Wait"):
        record = {"stepId": step, "stepName": "wait", "stepType": kind, "concurrent": 1}
        body = {"url": self.url, "timeout": timeout, "step": record}
        return await self.client.post(f"/v2/wait/{event}", headers=self.headers(), json=body)

    async def invoke(self, step, child, payload="", depth=1, **options):
        envelope = {
            "body": payload,
            "headers": {name: [value] for name, value in self.headers().items()},
            "workflowRunId": self.run_id,
            "workflowUrl": self.url,
            "step": {"stepId": step, "stepName": "invoke", "stepType": "Invoke", "concurrent": 1},
        }
        options |= {"workflow_invoke": "true", "forward_upstash_workflow_invoke_count": depth}
        headers = child.headers(init=True, **options)
        return await self.client.post(f"/v2/publish/{child.url}", headers=headers, json=envelope)

    async def finish(self, result=b""):
        path = f"/v2/workflows/runs/{self.run_id}?cancel=false"
        return await self.client.delete(path, data=result)

    async def log(self, query=""):
        reply = await self.client.get(f"/v2/workflows/logs?workflowRunId={self.run_id}{query}")
        return next(iter(reply.json()["runs"]), None)

    async def state(self):
        return (await self.log())["workflowState"]
