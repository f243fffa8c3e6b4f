import pytest


@pytest.fixture(scope="module")
def client():
    from tests.serving.running import GLOSSING, TAGGING, serving

    with serving(**{"toy-raw": TAGGING, "glossing": GLOSSING, "builtin": None}) as client:
        yield client
