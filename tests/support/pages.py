"""Reading an HTML page: as text, and in a real browser."""

import base64
import json
import re
import shutil
from contextlib import contextmanager
from html.parser import HTMLParser

import numpy as np
import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")


class Page(HTMLParser):
    """The tags, the text and the table rows of a page."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self._pieces, self._open = [], [], [], {}
        self.inside = {"h1": [], "td": [], "li": [], "p": []}
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = self._since(0)

    def _since(self, start):
        return " ".join("".join(self._pieces[start:]).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._open[tag] = len(self._pieces)
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        if tag in self.inside:
            self.inside[tag].append(self._since(self._open[tag]))
        if tag == "td":
            self.rows[-1].append(self.inside[tag][-1])

    def handle_data(self, data):
        if self.cdata_elem is None:
            self._pieces.append(data)

    def attributes(self, wanted):
        return [attributes for tag, attributes in self.tags if tag == wanted]

    @property
    def figures(self):
        return {figure["id"].removeprefix("figure-") for figure in self.attributes("figure")}

    @property
    def tones(self):
        """Of the cards at the top, in order."""
        classes = [div.get("class", "").split() for div in self.attributes("div")]
        return [names[1] for names in classes if names[:1] == ["card"]]

    def chart(self, name):
        """What a chart draws: its x, and each line's values by name. A range's names end in its edge."""
        found = re.search(rf'id="figure-{name}".*?application/json">(.*?)</script>', self.source, re.DOTALL)
        data = json.loads(found[1])
        x = np.frombuffer(base64.b64decode(data["x"]), "<f8")
        y = np.frombuffer(base64.b64decode(data["y"]), "<f4").reshape(-1, len(x))
        names = (f"{line['name']} {line['edge']}".strip() for line in data["lines"])
        return x, dict(zip(names, y, strict=True))


@contextmanager
def in_chromium(path, width=1200):
    """A page in Chromium with the network off. It must raise no error, and ask for nothing but itself."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_context(offline=True, viewport={"width": width, "height": 900}).new_page()
        faults, asked = [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert faults == []
    assert [address for address in asked if not address.startswith("data:")] == [path.as_uri()]


def overflow(page):
    """By how many pixels the page is wider than its window."""
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")
