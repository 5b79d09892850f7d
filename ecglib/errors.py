"""The error and the warning that the package raises about a user's input."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["EcgError", "EcgWarning"]

_MOST_CHOICES_SHOWN = 30


class EcgError(ValueError):
    """A refusal of the user's input. The message names the file, the cause and the way out.

    It is a `ValueError`.

    Examples
    --------
    >>> import ecglib
    >>> try:
    ...     ecglib.read("absent.edf")
    ... except ecglib.EcgError as error:
    ...     print(error)
    absent.edf: There is no such file. Check the name and the folder.
    """


class EcgWarning(UserWarning):
    """The input was accepted, but something about it may affect the result.

    It is a `UserWarning`, so Python's filters can hide it or turn it into an error.

    Examples
    --------
    >>> import warnings, pandas, ecglib
    >>> with warnings.catch_warnings(record=True, action="always") as doubts:
    ...     recording = ecglib.io.from_dataframe(pandas.DataFrame({"II": [0, 800, 0]}), fs=250)
    >>> doubts[0].category.__name__, recording.calibrated  # the table names no unit
    ('EcgWarning', False)
    """


def unknown(kind: str, value: object, choices: Iterable[str]) -> EcgError:
    """Build the error for a name that is not among `choices`, with "did you mean"."""
    names = [str(choice) for choice in choices]
    by_case = {name.lower(): name for name in names}
    close = get_close_matches(str(value).lower(), by_case, n=1)
    hint = f"; did you mean {by_case[close[0]]!r}?" if close else "."
    listed = ", ".join(names[:_MOST_CHOICES_SHOWN]) or "none"
    more = ", ..." if len(names) > _MOST_CHOICES_SHOWN else ""
    return EcgError(f"Unknown {kind} {value!r}{hint} Choices: {listed}{more}.")
