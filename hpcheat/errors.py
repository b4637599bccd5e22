"""The errors that hpcheat reports to users as a message, without a traceback."""

import unicodedata


def printable(text: str) -> str:
    """The text with its control characters written out, so that a terminal shows them and does not obey them."""
    return "".join(repr(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf") else letter for letter in text)


class InputError(ValueError):
    """The input, an argument or a file cannot be used. The message says where, why and what to do."""

    def __str__(self) -> str:
        return "\n".join(map(printable, super().__str__().split("\n")))


class StorageError(InputError):
    """A results file cannot be read or written."""


class BudgetError(RuntimeError):
    """A computation does not fit in `numerics.max_memory` or `numerics.max_bond`."""


class ResultWarning(UserWarning):
    """A result is unconverged, missing or otherwise needs a look before it is used."""
