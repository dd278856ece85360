"""The machine's own Chromium and Firefox, headless and quiet."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

QUIET = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)
COMMANDS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}


def find(name="chromium"):
    """The environment's CHROMIUM or FIREFOX, or else what PATH has."""
    return os.environ.get(name.upper()) or next(filter(None, map(shutil.which, COMMANDS[name])), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find(), args=QUIET.split())


@contextmanager
def firefox():
    """As it is released, through WebDriver BiDi. Playwright's own build would have to be downloaded."""
    with sync_playwright() as playwright:
        yield playwright.firefox.launch(executable_path=find("firefox"), channel="moz-firefox")
