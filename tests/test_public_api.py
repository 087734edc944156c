"""The public API matches ``public_api.txt``. Lines may be added to that file, but not changed."""

import inspect
from pathlib import Path

import evalgebra as ev
from evalgebra import testing
from tests.families.catalogue import fixed_bet
from tests.support import COST, D

CONSTRUCTED = {"Dataset", "File", "Recoded", "Evaluator", "Monitor", "SeededNoise", "Study"}
CONSTRUCTED |= {"RDP", "ZCDP", "PureDP", "ApproxDP"}
INTERNAL = {"Dataset.arrival", "Dataset.steps", "Study.monitors", "Study.planning"}


def unexported_objects():
    """Objects that users receive from the library, although their classes are not exported."""
    y = D.binary("y")
    counts, scores = (
        ev.frequencies(D.categorical("c", [0, 1])),
        ev.conformal(D.bounded("s", 1, 2), 9),
    )
    declared = {"bounds": (0, 1), "log_sensitivity": 1, "lipschitz": 1, "null": "n", "name": "f"}
    return {
        "frequencies()": counts,
        "frequencies().private()": counts.private(COST),
        "conformal()": scores,
        "conformal().on_grid()": scores.on_grid(2),
        "custom_family()": ev.custom_family(fixed_bet, y, **declared),
        "Mean.on_grid()": ev.mean(y).on_grid(2),
        "Validity.sensitivities[]": ev.mean(y).validity.sensitivities[0],
    }


def signature(function):
    shown = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and each.name[0] != "_"
    ]
    return str(inspect.Signature(shown)).replace("NOTHING", "...")


def members(name, cls):
    for member in dir(cls):
        if member[0] != "_" and f"{name}.{member}" not in INTERNAL:
            value = getattr(cls, member)
            # On a private or derived expression, .private exists only to explain the mistake.
            if not (member == "private" and "kwargs" in signature(value)):
                yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def public_signatures():
    exported = [(name, getattr(ev, name)) for name in ev.__all__]
    exported += [(f"testing.{name}", getattr(testing, name)) for name in testing.__all__]
    for name, value in exported:
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name}: {value.__base__.__name__}"
            continue
        yield name + (signature(value) if inspect.isfunction(value) or name in CONSTRUCTED else "")
        if inspect.isclass(value):
            yield from members(name, value)
    for name, value in unexported_objects().items():
        yield from members(name, type(value))


def test_the_public_names_and_signatures_are_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(public_signatures()) == pinned
