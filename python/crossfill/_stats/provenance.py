"""Keeps how a model was made, so that its results and its saved file can say so."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crossfill._version import __version__

_EARLIER = "in an earlier batch, "


def _plain(option: Any) -> Any:
    """Returns an option as a value that JSON and an h5ad file can hold. An array is only named."""
    if isinstance(option, np.generic):
        return option.item()
    if isinstance(option, str | bool | int | float):
        return option
    is_short = option is None or (isinstance(option, tuple | list) and len(option) <= 2)
    return str(option) if is_short else f"a given {type(option).__name__}"


@dataclass(frozen=True)
class Provenance:
    """Holds the release that fitted a model, its options and its warnings.

    A model that was saved in format 1, 2 or 3 has none of them.
    """

    version: str = "unknown"
    options: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: dict[str, Any], warnings: list[str]) -> "Provenance":
        plain = {name: _plain(option) for name, option in options.items()}
        return cls(__version__, plain, tuple(dict.fromkeys(warnings)))

    def applied(self, options: dict[str, Any], warnings: list[str]) -> "Provenance":
        """Returns that of a later batch. The first fit's warnings may concern it too."""
        earlier = [f"{_EARLIER}{x.removeprefix(_EARLIER)}" for x in self.warnings]
        return Provenance.of(self.options | options, warnings + earlier)
