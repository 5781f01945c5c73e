"""Open a report in headless Chromium, try all that can be pressed, and take screenshots.

It needs the package playwright and a chromium on the path, so it is no part of the test suite.
"""

import argparse
import json
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import simresid as sr

SCREENS = {"desktop": (1440, 900), "laptop": (1100, 700), "phone": (375, 720)}


def look(browser, report, address, name, folder):
    width, height = SCREENS[name]
    context = browser.new_context(
        viewport={"width": width, "height": height},
        permissions=["clipboard-read", "clipboard-write"],
        offline=True,
        has_touch=name == "phone",
    )
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("request", lambda own: own.url.startswith(("file:", "data:")) or faults.append(own))
    page.goto(address)
    page.screenshot(path=folder / f"{name}.png")
    page.screenshot(path=folder / f"{name}-whole.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")
    page.get_by_role("button", name="Copy").first.click()
    page.get_by_role("button", name="Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()") == report.findings[0].repair.code
    chart = page.locator(".pointed").first
    left, top, row, *_ = json.loads(chart.get_attribute("data-points"))["points"][-1]
    box = chart.bounding_box()
    place = {"x": left * box["width"] / 1000, "y": top * box["height"] / 1000}
    (chart.tap if name == "phone" else chart.hover)(position=place)
    assert chart.get_by_role("tooltip").inner_text().startswith(f"Row {row}\n")
    verdict = page.locator(".judged td:last-child").first.bounding_box()
    assert verdict["x"] + verdict["width"] <= width
    page.get_by_role("link", name="Checks").click()
    assert 0 <= page.get_by_role("heading", name="Checks").bounding_box()["y"] < height / 2
    if name == "desktop":
        page.pdf(path=folder / "printed.pdf", format="A4")
    assert not faults, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the report and the screenshots")
    (folder := parser.parse_args().folder).mkdir(exist_ok=True)
    formula = "hours ~ nwifeinc + educ + exper + age + kidslt6 + kidsge6"
    report = sr.diagnose(sr.tobit(formula, sr.datasets.mroz()))
    address = report.save(folder / "report.html").resolve().as_uri()
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for name in SCREENS:
            look(browser, report, address, name, folder)


if __name__ == "__main__":
    main()
