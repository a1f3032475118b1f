import pytest

pytest.register_assert_rewrite("support.cluster", "support.folders", "support.sandbox")
