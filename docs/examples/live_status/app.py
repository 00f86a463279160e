"""Serves a page on which a team watches its own jobs:  flask --app app run

hookstash must list this app's origin in `server.cors_origins`.
"""

import os

import httpx
from flask import Flask, render_template

app = Flask(__name__, template_folder=".")


@app.get("/teams/<team>")
def page(team):
    # A real app takes the team from its own sign-in. The token is all that the browser gets.
    grant = {"sub": f"page-of-{team}", "scopes": ["stream"], "labels": [team], "ttl": "8h"}
    reply = httpx.post(
        os.environ["QSTASH_URL"] + "/ext/v1/tokens",
        headers={"Authorization": f"Bearer {os.environ['QSTASH_TOKEN']}"},
        json=grant,
    )
    token = reply.raise_for_status().json()["token"]
    stream = f"{os.environ['QSTASH_URL']}/ext/v1/stream?qstash_token={token}"
    return render_template("page.html", team=team, stream=stream)
