"""Pickles that outlive changes to the classes. docs/saving.md states the rules."""

from dataclasses import fields
from typing import Any, ClassVar

VERSION_KEY = "pickle_version"


class Versioned:
    """Pickles as a version number and named values: plain arrays, or other public results.

    A subclass that changes what it stores increases `_pickle_version`, and still reads the older
    ones in `_from_plain`. Release 0.1 wrote no number; its pickles are version 0.
    """

    _pickle_version: ClassVar[int] = 1

    def __getstate__(self) -> dict[str, Any]:
        return {VERSION_KEY: self._pickle_version, **self._to_plain()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = dict(state)
        version = plain.pop(VERSION_KEY, 0)
        require_readable(self, version, self._pickle_version)
        vars(self).update(self._from_plain(plain, version))

    def _to_plain(self) -> dict[str, Any]:
        """The values to store."""
        return dict(vars(self))

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        """The attributes that stored values stand for."""
        return plain


class Remains:
    """Stands in for a private class of release 0.1, while a pickle that holds one is read.

    It has that class's attributes; or, if the class had slots, the list `slots` of their values.
    """

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        vars(self).update(state if isinstance(state, dict) else {"slots": state})


def require_readable(result: Any, version: int, newest: int) -> None:
    """Refuse a pickle from a later release."""
    if version > newest:
        raise ValueError(
            f"this {type(result).__name__} was pickled in version {version}, but this plus_py "
            f"reads versions up to {newest}; upgrade plus_py to open it"
        )


def fields_of(result: Any) -> dict[str, Any]:
    """The fields of a dataclass by name, without what it has cached, and not copied."""
    return {each.name: getattr(result, each.name) for each in fields(result)}
