import pytest

from support.folders import CASES, check_case, run


@pytest.mark.parametrize("case", CASES)
def test_an_acceptance_case(shared, case, tmp_path):
    assert run("replay", shared / "cases" / case, "--out", tmp_path).returncode == 0
    check_case(shared, case, tmp_path / "events.jsonl")
