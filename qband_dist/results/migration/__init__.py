"""All that knows of earlier formats.

Readers apply `records` and `rows` in memory. A run, or `qband upgrade`, stores the outcome through `files`.
"""
