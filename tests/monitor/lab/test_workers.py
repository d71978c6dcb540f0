import pytest

from monitor.lab.evaluation.runs import _ENGINE_CODE
from monitor.lab.training.risk_windows import _FEATURE_CODE
from monitor.lab.workers import code_digest


def test_the_source_that_each_cache_depends_on_is_there():
    assert code_digest(*_ENGINE_CODE) != code_digest(*_FEATURE_CODE)


def test_source_that_has_moved_is_noticed():
    with pytest.raises(LookupError, match="models/moved"):
        code_digest("models/risk.py", "models/moved/*.py")
