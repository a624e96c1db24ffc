"""Rewrites the manual's generated parts."""

from scripts.manual.blocks import PAGES, refreshed

for page in PAGES:
    page.write_text(refreshed(page), encoding="utf-8")
