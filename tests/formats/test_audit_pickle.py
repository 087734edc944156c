"""An audit that covers a caller's function must open in every later version.

The pickle was written once, by running this file with the second release, d5753c7.
"""

import pickle
import tempfile
from pathlib import Path

import evalgebra as ev

PICKLE = Path(__file__).with_name("d5753c7-audit.pickle")


def test_the_audit_opens_with_its_result():
    audit = pickle.loads(PICKLE.read_bytes())
    (result,) = audit.results
    assert (audit.ok, audit.spent.epsilon(0)) == (True, 1)
    assert "the coin is fair" in str(result)


def constant_p_value(heads):
    return 0.5


if __name__ == "__main__":
    coin, ledger = ev.Dataset("coin"), Path(tempfile.mkdtemp(), "coin.ledger")
    test = ev.from_p_value(
        constant_p_value, coin.binary("heads"), blocks=2, null="the coin is fair", name="constant"
    )
    ev.Evaluator({coin: {"heads": [0, 1] * 20}}, ev.PureDP(2), ledger).run(
        test.private(ev.PureDP(1))
    )
    PICKLE.write_bytes(pickle.dumps(ev.audit(ledger)))
