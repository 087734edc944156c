"""The errors that evalgebra raises. A bad argument is a plain ValueError or TypeError."""


class EvalgebraError(Exception):
    """The base of every error that is specific to evalgebra."""


class InvalidComposition(EvalgebraError):
    """The expression would not be a valid e-value, or its privacy loss has no meaning.

    For example, the factors of a product may share people, the components of a mixture may test
    different nulls, or two datasets may protect different units.
    """


class IllTyped(InvalidComposition, TypeError):
    """A composition that a type checker also rejects. It is a `TypeError` too."""


class BudgetExceeded(EvalgebraError):
    """The budget cannot pay for the run, so nothing was read or charged.

    `Evaluator.plan` tells in advance whether this would happen.
    """


class MechanismUnavailable(EvalgebraError):
    """The requested noise cannot meet the cost while keeping the e-value valid."""


class DataError(EvalgebraError):
    """A table was not given or cannot be read, so nothing was charged.

    The message never quotes a value. The error still depends on the exact data, so it is for the
    data's custodian only.
    """


class DataWarning(UserWarning):
    """A table, a key or an argument looks mistaken.

    A warning about the data comes before any charge. It depends on the data without noise, so it is
    for the data's custodian only. ``Evaluator(..., strict=True)`` makes it a `DataError`.
    """


class LedgerError(EvalgebraError):
    """The ledger cannot be opened, trusted or written. No result was returned."""


class SpecError(EvalgebraError):
    """A study file or a policy has a mistake, or an expression breaks a policy."""
