"""Write the pages of the reference that come from the code: python docs/generate"""

from pathlib import Path

from api import api_page
from commands import commands_page
from devices import devices_page
from keys import keys_page

NOTE = "<!-- Written by `python docs/generate`. Change the code, not this page. -->\n\n"
PAGES = {"api": api_page, "commands": commands_page, "device-library": devices_page, "keys": keys_page}

if __name__ == "__main__":
    import sys

    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "reference"
    for name, page in PAGES.items():
        (folder / f"{name}.md").write_text(NOTE + page().strip() + "\n", encoding="utf-8", newline="\n")
