import pytest

from support.span_files import SpanMaker


@pytest.fixture
def made(tmp_path):
    return SpanMaker(tmp_path)


@pytest.fixture
def nifty(shared):
    return shared / "data/span/nsccl.20261109.i1.NIFTY.rebuilt.spn"
