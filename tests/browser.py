"""Headless Chromium on pages opened from disk."""

import io
import json
import os
import shutil
from urllib.parse import urlencode

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

_FLAGS = (
    "--headless",
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--disable-accelerated-2d-canvas",
    "--window-size=1280,1000",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
_WITH_WEBGL = ("--use-angle=swiftshader", "--enable-unsafe-swiftshader")
_WITHOUT_WEBGL = ("--disable-3d-apis",)
_IS_IN_SIGHT = """
const { left, top } = arguments[0].getBoundingClientRect();
return arguments[0].contains(document.elementFromPoint(left + 5, top + 5));
"""
_DEAD_LINKS = """
const targetOf = (link) => byId(new URLSearchParams(link.hash.slice(1)).get("at"));
const links = [...document.querySelectorAll("a[href^='#']")].filter((a) => a.checkVisibility());
return links.filter((link) => !targetOf(link)?.checkVisibility()).map((link) => link.hash);
"""


def rgb_of(file):
    return np.asarray(Image.open(file).convert("RGB")).astype(int)


class Browser:
    def __init__(self, webgl=False):
        chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
        if not (chromium and driver):
            pytest.skip("Chromium and its driver are not installed")
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        flags = _FLAGS + (_WITH_WEBGL if webgl else _WITHOUT_WEBGL)
        for flag in flags + (("--no-sandbox",) if os.geteuid() == 0 else ()):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def reset(self):
        """So that no test sees the marks, errors or requests of another."""
        if self.driver.current_url.startswith("file:"):
            self.driver.execute_script("localStorage.clear()")
        self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        self.driver.get("about:blank")
        for log in ("browser", "performance"):
            self.driver.get_log(log)

    def open(self, path, **choices):
        self.driver.get("about:blank")  # or else another address of the same file is not loaded
        self.driver.get(f"{path.as_uri()}#{urlencode(choices)}")
        self.wait_for("body[data-ready]")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def resize(self, width, height=800):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def as_on_paper(self):
        self.run("dispatchEvent(new Event('beforeprint'))")
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})

    def wait_until(self, script):
        WebDriverWait(self.driver, 180, 0.1).until(lambda _: self.run(f"return {script}"))

    def wait_for(self, selector):
        wait = WebDriverWait(self.driver, 180, 0.1)
        wait.until(lambda _: self.find(selector) or self.raise_errors())

    def download_to(self, folder):
        settings = {"behavior": "allow", "downloadPath": str(folder)}
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior", settings)

    def downloaded(self, path):
        WebDriverWait(self.driver, 60).until(lambda _: path.exists() and path.stat().st_size)
        return path

    def find(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)",
            selector,
        )

    def choose(self, **choices):
        for name, value in choices.items():
            Select(self.find(f"#{name}")[0]).select_by_value(value)

    def centre(self, selector):
        found = self.find(selector)[0]
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", found)
        return found

    def follow(self, selector, text):
        """Clicks the link within `selector` that starts with this text."""
        link = next(own for own in self.find(f"{selector} a") if self.text_of(own).startswith(text))
        self.run("arguments[0].scrollIntoView({block: 'center'})", link)
        link.click()
        self.wait_for("body[data-ready]")

    def text_of(self, found):
        return found.get_attribute("textContent")

    def is_in_sight(self, selector):
        """Whether its top is on the screen, with nothing over it."""
        return self.run(_IS_IN_SIGHT, self.find(selector)[0])

    def pixels(self, selector):
        """`(rows, columns, 3)`, as the screen has them."""
        return rgb_of(io.BytesIO(self.centre(selector).screenshot_as_png))

    def assert_sound(self):
        """No script has failed, nothing was fetched, and each link within the page has a target."""
        self.raise_errors()
        assert self.network_requests() == []
        assert self.run(_DEAD_LINKS) == []

    def raise_errors(self):
        errors = [entry for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
        assert not errors, errors

    def network_requests(self):
        events = (
            json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")
        )
        urls = (
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
        )
        return [url for url in urls if not url.startswith(("file:", "data:", "blob:", "chrome"))]
