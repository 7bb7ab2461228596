"""Makes bundles.png from a person's page of the demo. Needs Chromium and Selenium.

PYTHONPATH=. python docs/draw_bundles.py RESULTS/sub-01.html docs/bundles.png
"""

import base64
import io
import sys
from pathlib import Path

from PIL import Image

from tests.browser import Browser

# One frame can afford tubes without a graphics card. Twice the pixels smooth their edges.
_FINER = """
lacksGpu = () => false;
const holder = byId("brain");
holder.viewer.opts.forceDevicePixelRatio = 2;
holder.viewer.resizeListener();
await drawInViewer(holder, holder.view);
return holder.firstChild.toDataURL();
"""


def draw(page: Path, picture: Path) -> None:
    browser = Browser()
    try:
        browser.open(page.resolve())
        browser.wait_for("#brain[aria-busy=false]")
        address = browser.driver.execute_script(_FINER)
    finally:
        browser.driver.quit()
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")
    image.reduce(2).quantize(256, kmeans=1).save(picture, optimize=True)


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
