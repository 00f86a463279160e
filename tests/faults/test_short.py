"""The fault run, in a short form."""

import pytest

from tests.faults.run import Plan, Run

pytestmark = pytest.mark.timeout(600)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
async def test_nothing_is_lost_or_stuck_under_faults(kind):
    report = await Run(Plan(kind, kills=3, messages=1500)).execute()

    assert report.problems == []
    assert report.acknowledged >= 1500
    assert report.faults["sigkill"] + report.faults["sigterm"] >= 3


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
async def test_there_are_no_duplicates_without_faults(kind):
    report = await Run(Plan(kind, messages=1000, faults=False)).execute()

    assert report.problems == []
    assert report.acknowledged >= 1000
    assert report.duplicates == 0
