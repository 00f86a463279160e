"""Upstash Workflow's routes, under /v2. Steps come through publish and batch."""
