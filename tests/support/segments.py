"""Rows whose bands are known in advance, for the tests of the views."""

import numpy as np
import pyarrow as pa

HOSTILE = ("</script><script>window.hit=1</script>", "$x$ $\\frac$", "[red]a[/red]\x1b[2J\n")


def segments(**shifts):
    """y = x + shift, give or take 1, with 20 rows at each x from 0 to 19."""
    x = np.tile(np.repeat(np.arange(20), 20), len(shifts))
    noise = np.resize(np.linspace(-1, 1, 20), len(x))
    return pa.table(
        {"g": np.repeat(list(shifts), 400), "x": x, "y": x + noise + np.repeat([*shifts.values()], 400)}
    )
