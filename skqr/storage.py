"""The format version that every pickled model and result carries."""

from typing import Any

FORMAT_VERSION = 1
_KEY = "_skqr_format"


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, _KEY: FORMAT_VERSION}


def upgrade(state: dict[str, Any], owner: str) -> dict[str, Any]:
    """Bring stored state up to today's format. A new format adds its migration here."""
    state = dict(state)
    version = state.pop(_KEY, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {owner} was stored in format {version}, and this skqr reads formats up to "
            f"{FORMAT_VERSION}. Upgrade skqr to open it."
        )
    return state
