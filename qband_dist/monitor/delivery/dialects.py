"""Writing a text so that a service of Apprise shows it as it is: no key becomes markup or a mention."""

import html
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

# Only what could be markup, since some services show the backslashes. Within a word, _ is none.
_EMPHASIS = r"[`*~]|(?<![^\W_])_|_(?![^\W_])"
_MARKDOWN = rf"{_EMPHASIS}|[\\\[\]]|\|(?=\|)|&(?=#?\w+;)"


class Dialect(NamedTuple):
    body_format: str | None  # what Apprise is told that it gets. With None it converts nothing
    escape: Callable[[str], str]  # for the title, and for each line without its link
    join: Callable[[Iterable[str]], str] = "\n".join


def kind_of(plugin: Any) -> str:
    """Apprise's name for a service, such as "PagerDuty"."""
    return type(plugin).__name__.removeprefix("Notify")


def dialect_of(plugin: Any) -> Dialect:
    """Apprise's own conversion would escape the links in Markdown, and spoil the command's spaces in HTML."""
    kind, wanted = kind_of(plugin), plugin.resolve_format("text")
    if kind == "GoogleChat":
        return Dialect(None, _as_code_if_needed)
    if kind == "Workflows":  # Teams, which runs the lines of a paragraph together
        return Dialect("markdown", _as_markdown, "\n\n".join)
    if wanted == "markdown":
        return Dialect("markdown", _as_markdown)
    if kind == "Discord":  # which reads Markdown in a plain text too
        return Dialect("text", _as_markdown)
    escape = str if kind == "Email" else _without_mentions
    if wanted == "html" and plugin.title_maxlen:  # or the title would become a part of the HTML
        return Dialect("html", escape, _as_html)
    return Dialect("text", escape)


def _as_html(lines: Iterable[str]) -> str:
    return "<br>\n".join(html.escape(line, quote=False) for line in lines)


def _without_mentions(text: str) -> str:
    """Chat services read @name and <@id> as mentions. A space of no width keeps a key from being one.

    A command has quotes there instead, so that it can be copied.
    """
    return re.sub(r"[@<](?!')", "\\g<0>\u200b", text)


def _as_markdown(text: str) -> str:
    return re.sub(_MARKDOWN, r"\\\g<0>", _without_mentions(text))


def _as_code_if_needed(text: str) -> str:
    """For a service that shows every backslash."""
    text = _without_mentions(text)
    return "`" + text.replace("`", r"\x60") + "`" if re.search(_EMPHASIS, text) else text
