"""Rewrites the manual's generated parts, and builds the site."""

import sys
from argparse import ArgumentParser

from scripts.manual.blocks import ROOT
from scripts.manual.comments import Undescribed
from scripts.manual.generated import stale_pages
from scripts.manual.words import MOST_WORDS, words_by_page

parser = ArgumentParser(prog="scripts/docs", description=__doc__)
mode = parser.add_mutually_exclusive_group()
mode.add_argument("--no-site", action="store_true", help="only rewrite the generated parts")
mode.add_argument("--check", action="store_true", help="fail if a generated part is stale; rewrite none")
mode.add_argument("--words", action="store_true", help="only count each page's words")
arguments = parser.parse_args()

if arguments.words:
    counts = words_by_page()
    print(*(f"{count:6,}  {name}" for name, count in counts.items()), sep="\n")
    print(f"{sum(counts.values()):6,}  of at most {MOST_WORDS:,}")
    sys.exit()
try:
    stale = stale_pages()
except Undescribed as error:
    sys.exit(f"Error: {error}")
if stale and arguments.check:
    sys.exit(f"Run scripts/docs. These are stale: {', '.join(str(page.relative_to(ROOT)) for page in stale)}")
for page, text in stale.items():
    page.write_text(text, encoding="utf-8")
    print(f"Rewrote {page.relative_to(ROOT)}")
if not arguments.no_site:
    from scripts.manual.picture import picture
    from scripts.manual.site import build

    if not arguments.check:
        (ROOT / "docs/results/2b.svg").write_text(picture(), encoding="utf-8")
    if build(ROOT, ROOT / "site"):
        sys.exit("The site has the faults above.")
    print(f"Open {ROOT / 'site/index.html'}")
