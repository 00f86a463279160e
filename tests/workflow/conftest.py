import pytest

from tests.support.workflow import ANSWER, Endpoint


@pytest.fixture
def endpoint(server, receiver):
    """Makes the SDK's side of a run whose deliveries the receiver records at /flow."""
    url = receiver.reply("/flow", ANSWER)
    return lambda run_id="wfr_test", client=server, **traits: Endpoint(
        client, url, run_id, **traits
    )


@pytest.fixture
def run(endpoint):
    return endpoint()
