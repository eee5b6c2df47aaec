"""Draw the manual's pictures from the code on its pages: all of them, or those of the pages named.

An image that directly follows a Python block is the last figure that the block drew. One in the gallery
also gets a thumbnail.
"""

import io
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(([^)]+)\))?", re.MULTILINE | re.DOTALL)
DOTS_PER_INCH, THUMBNAIL = 90, (330, 240)


def save(picture: Image.Image, path: Path) -> None:
    """Save a picture in full colour, since a palette turns its colour bars into bands."""
    picture.save(path, optimize=True)
    print("Drew", path.resolve().relative_to(ROOT))


def current_figure() -> Image.Image:
    """Return the figure that was drawn last."""
    plt.savefig(stream := io.BytesIO(), dpi=DOTS_PER_INCH, bbox_inches="tight")
    return Image.open(stream).convert("RGB")


def draw(page: Path) -> None:
    """Run a page's code in an empty folder, if it has a picture to draw."""
    blocks, namespace = BLOCK.findall(page.read_text("utf-8")), {"__name__": "__main__"}
    while blocks and not blocks[-1][1]:
        blocks.pop()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for code, image in blocks:
            exec(compile(code, page.name, "exec"), namespace)
            if image:
                save(picture := current_figure(), path := page.parent / image)
                if page.parent.name == "gallery":
                    picture.thumbnail(THUMBNAIL, Image.Resampling.LANCZOS)
                    save(picture, path.with_stem(f"{path.stem}-small"))
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:] or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        draw(Path(name).resolve())
