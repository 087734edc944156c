"""The errors that evalgebra raises. A bad argument is a plain ValueError or TypeError."""


class EvalgebraError(Exception):
    """The base of every error that is specific to evalgebra."""


class InvalidComposition(EvalgebraError):
    """The expression would not be a valid e-value, or its privacy loss has no meaning."""


class IllTyped(InvalidComposition, TypeError):
    """A composition that a type checker also rejects. It is a `TypeError` too."""


class BudgetExceeded(EvalgebraError):
    """The budget cannot pay for the run. Nothing was charged."""


class MechanismUnavailable(EvalgebraError):
    """The requested noise cannot meet the cost while keeping the e-value valid."""


class DataError(EvalgebraError):
    """A table cannot be read. The message is for the custodian, and nothing was charged."""


class DataWarning(UserWarning):
    """A table or a key looks mistaken. This is shown to the custodian before any charge."""


class LedgerError(EvalgebraError):
    """The ledger cannot be opened, trusted or written. No result was returned."""


class SpecError(EvalgebraError):
    """A study file has a mistake."""
