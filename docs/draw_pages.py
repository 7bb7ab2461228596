"""Makes the manual's pictures of the pages, from the demo. Needs Chromium and Selenium.

PYTHONPATH=. python docs/draw_pages.py demo-output/results docs
"""

import io
import sys
from pathlib import Path

from PIL import Image

from tests.browser import Browser

_WIDTH_PX = 1280


def _save(png: bytes, path: Path) -> None:
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, kmeans=1).save(path, optimize=True)


def draw(results: Path, folder: Path) -> None:
    with Browser(webgl=True) as browser:
        browser.resize(_WIDTH_PX, 840)
        browser.open(results.resolve() / "sub-01.html")
        browser.wait_for("#brain-3d[aria-busy=false]")
        _save(browser.driver.get_screenshot_as_png(), folder / "person-page.png")
        _save(browser.centre("#brain").screenshot_as_png, folder / "bundles.png")
        browser.resize(_WIDTH_PX, 1130)
        browser.open(results.resolve() / "group.html")
        _save(browser.driver.get_screenshot_as_png(), folder / "group-page.png")


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
