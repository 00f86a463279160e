"""A trial that ends after 30 days, on upstash-workflow:  uvicorn app:app"""

from fastapi import FastAPI
from upstash_workflow import AsyncWorkflowContext
from upstash_workflow.fastapi import Serve

app = FastAPI()


@Serve(app).post("/trial")
async def trial(context: AsyncWorkflowContext[dict]) -> None:
    email = context.request_payload["email"]
    await context.run("welcome", lambda: f"welcomed {email}")
    await context.sleep("trial period", "30d")
    await context.run("invoice", lambda: f"invoiced {email}")
