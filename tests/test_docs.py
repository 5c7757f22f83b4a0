"""The examples in the docs run and print what the docs show, and the links lead somewhere."""

import re

import pytest
from pages import EXAMPLE, PAGES, executed

TEXTS = {name: page.read_text("utf-8") for name, page in PAGES.items()}


@pytest.mark.parametrize("name", [name for name in PAGES if EXAMPLE.search(TEXTS[name])])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert executed(TEXTS[name]) == TEXTS[name], f"run: python tests/pages.py {name}"


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", TEXTS[name]):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
