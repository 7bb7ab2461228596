"""Headless Chromium on pages opened from disk."""

import json
import os
import shutil

import pytest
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
        self.driver.get("about:blank")
        for log in ("browser", "performance"):
            self.driver.get_log(log)

    def open(self, path):
        self.driver.get(path.as_uri())
        self.wait_for("body[data-ready]")

    def wait_for(self, selector):
        WebDriverWait(self.driver, 180).until(lambda _: self.find(selector) or self.raise_errors())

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
