"""The format version that every pickled model and result carries."""

from typing import Any

FORMAT_VERSION = 1
_KEY = "_skqr_format"


class Versioned:
    """Pickles its attributes with the format version. They must be plain data or public classes."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, _KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Bring stored state up to today's format. A new format adds its migration here."""
        version = state.get(_KEY, FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this skqr reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skqr to open it."
            )
        self.__dict__.update({name: value for name, value in state.items() if name != _KEY})
