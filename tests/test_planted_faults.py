"""The benchmark that plants faults is slow, so this keeps its list in step with the code."""

from tests.benchmarks.faults import FAULTS, ROOT


def test_each_fault_has_one_place_to_go():
    counts = {
        name: (ROOT / "evalgebra" / file).read_text(encoding="utf-8").count(text)
        for name, (file, text, _, _) in FAULTS.items()
    }
    assert {name: count for name, count in counts.items() if count != 1} == {}
