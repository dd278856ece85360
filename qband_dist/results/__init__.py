"""Published outputs: their formats, and reading, publishing and upgrading them."""
