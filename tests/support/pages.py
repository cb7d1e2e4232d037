"""Reading an HTML page: as text, and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

# The page allows no script, so one in a frame around it takes the measurements.
_FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<script>
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  document.getElementById("found").textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").innerText,
    heading_bottom: page.querySelector("h1").getBoundingClientRect().bottom,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: all("img").map(image => [image.naturalWidth, image.clientWidth]),
    card_colours: all(".card .answer").map(answer => frame.contentWindow.getComputedStyle(answer).color),
    scripts: all("script").length,
  });
}
</script>
<iframe width="%d" height="800" onload="measure(this)" srcdoc="%s"></iframe>
"""


class Page(HTMLParser):
    """The tags, the text and the table rows of a page."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self._pieces, self._open = [], [], [], {}
        self.inside = {"h1": [], "td": [], "li": [], "p": []}
        self.feed(path.read_text(encoding="utf-8"))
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
        if self.lasttag != "style":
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


def in_chromium(page, width, scratch):
    """What Chromium makes of a page in a window so many pixels wide."""
    frame = scratch / "frame.html"
    frame.write_text(_FRAME % (width, html.escape(page.read_text(encoding="utf-8"))), encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={scratch / 'profile'}", frame.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.insert(1, "--no-sandbox")
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
    return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', shown, re.DOTALL)[1]))
