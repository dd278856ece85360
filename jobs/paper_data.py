"""Write the data of paper.toml: `python jobs/paper_data.py`.

Dümbgen and Lüthi did not publish their sample. This one has its setting: x in (0, 50) with ties, an
S-shaped curve, and noise that grows with x.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from scipy.special import expit, ndtri

Floats = NDArray[np.float64]

ROWS = (500, 2500)


def response(x: Floats, noise: Floats | float) -> Floats:
    """Location and scale follow one logistic curve, so each quantile from 0.001 up is a rising S."""
    rise = expit((x - 25) / 4)
    return 8 * rise + (1 + 1.5 * rise) * noise


def quantile(x: Floats, gamma: float) -> Floats:
    """The true curve."""
    return response(x, ndtri(gamma))


def sample(rows: int, seed: int = 0) -> tuple[Floats, Floats]:
    """Rows in ascending x, which is uniform on 0.1, 0.2, ..., 49.9."""
    rng = np.random.default_rng([seed, rows])
    x = np.sort(rng.integers(1, 500, rows)) / 10
    return x, response(x, rng.standard_normal(rows))


def main() -> None:
    folder = Path(__file__).parent / "data" / "paper"
    folder.mkdir(parents=True, exist_ok=True)
    for rows in ROWS:
        x, y = sample(rows)
        pq.write_table(pa.table({"n": np.full(rows, rows), "x": x, "y": y}), folder / f"{rows}.parquet")
    print(f"Wrote {sum(ROWS):,} rows to {folder}")


if __name__ == "__main__":
    main()
