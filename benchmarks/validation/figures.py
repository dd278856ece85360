"""The pictures of the validation page, which are written to docs/figures as it is printed."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

FOLDER = Path(__file__).parents[2] / "docs" / "figures"
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"


def panels(count, *, height=2.9, **sharing):
    """A row of axes, as wide as the page."""
    row = Figure(figsize=(9, height), layout="constrained").subplots(1, count, squeeze=False, **sharing)[0]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    return row


def picture(name, row, description):
    """Save these panels with few colours, which keeps the file small, and return the Markdown that shows them."""
    drawn = io.BytesIO()
    row[0].figure.savefig(drawn, format="png", dpi=100)
    FOLDER.mkdir(exist_ok=True)
    few_colours = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    few_colours.save(FOLDER / f"{name}.png", optimize=True)
    return f"![{description}](figures/{name}.png)"
