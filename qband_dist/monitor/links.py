"""The address of one segment within a report."""

from collections.abc import Mapping
from urllib.parse import quote


def segment_fragment(keys: Mapping[str, str | None]) -> str:
    """Such as `group/model=a/gpu=1xA100`, from each key's name in the input and its `exact_texts`.

    It is made of the keys alone, so it names the same segment in every night's report. A null key has no `=`.
    """
    parts = (
        quote(name, safe="") + ("" if text is None else f"={quote(text, safe='')}")
        for name, text in keys.items()
    )
    return "/".join(["group", *parts])
