"""Benchmarks: `python -m tests.bench [NAMES...] [--quick] [--rounds N]`.

A topic is a module in `topics/` with a docstring, whose first line is its heading, and a
`run(bench)`, which may be a coroutine. `ONLY_WHEN_NAMED = True` keeps it out of a plain run.
A missed target is printed; only a run that went wrong, such as a lost message, fails.
"""
