"""The README's commands, as they are written. Only the port is another, so that it is free."""

import re
import sys
from pathlib import Path

import psutil

from tests.support.process import free_port
from tests.support.programs import Program, run_program
from tests.support.waiting import until

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def blocks(heading, port):
    section = README.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section.replace("8080", str(port)), re.S)


def test_every_block_is_under_a_heading_that_is_tested():
    tested = sum(
        len(blocks(heading, 0)) for heading in ("Try it", "Test with it", "Run it for real")
    )
    assert README.count("```") == 2 * tested


def test_try_it():
    port = free_port()
    start, curl, variables, python = blocks("Try it", port)
    # Without what `make test ARGS=...` hands down to any make under it.
    env = {"HOOKSTASH_SERVER_PORT": str(port), "MAKEFLAGS": "", "ARGS": ""}
    with Program("sh", "-c", start, env=env, cwd=ROOT, port=port) as dev:
        try:
            output = run_program("sh", "-ec", curl)
            assert '"body":"hello","signatureValid":true' in output
            run_program(
                "sh",
                "-ec",
                f'{variables}\nexec "$0" -c "$1"',
                sys.executable,
                python,
                env={"QSTASH_URL": dev.url},
                cwd=ROOT,
            )
            # What the server itself prints to paste works too.
            run_program("sh", "-ec", re.search(r"^curl .*", dev.output, re.M)[0])
            until(lambda: dev.output.count("delivered") == 3)
        finally:
            for process in psutil.Process(dev.process.pid).children(recursive=True):
                process.terminate()


def test_test_with_it(tmp_path):
    [test] = blocks("Test with it", 0)
    (tmp_path / "test_readme.py").write_text(test)
    assert "1 passed" in run_program("pytest", "-q", cwd=tmp_path)


def test_run_it_for_real(tmp_path):
    port = free_port()
    [serve] = blocks("Run it for real", port)
    with Program(
        "sh",
        "-c",
        f"exec {serve}",
        env={"HOOKSTASH_SERVER_PORT": str(port)},
        cwd=tmp_path,
        port=port,
    ):
        assert "QSTASH_TOKEN=" in next(tmp_path.rglob("*.credentials")).read_text()


def test_every_link_in_the_docs_leads_somewhere_and_every_page_is_listed():
    pages = list((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]
    assert [page.name for page in pages if f"(docs/{page.name})" not in README] == []
