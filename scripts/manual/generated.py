"""What the manual's pages should hold now."""

from pathlib import Path

from scripts.manual import blocks, reference


def stale_pages() -> dict[Path, str]:
    """Each page that differs from what the code and the results give, with its new text."""
    fresh = {page: blocks.refreshed(page) for page in blocks.PAGES}
    fresh |= {blocks.ROOT / f"docs/reference/{name}.md": text() for name, text in reference.PAGES.items()}
    return {page: new for page, new in fresh.items() if not page.exists() or page.read_text("utf-8") != new}
