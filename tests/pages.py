"""Runs the examples of the manual. `python tests/pages.py` renews their output and pictures.

A `python` block is executed, and a `text` block right after it holds what it prints. In a `console`
block, each line that begins with `$ ` is a command, and the lines after it are its output.
"""

import io
import re
import shlex
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from matplotlib import pyplot

from mvalse_dist.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)
_PICTURE_WIDTH, _PICTURE_COLOURS = 800, 64


def executed(text):
    """The page with the output that its examples give now. They run in the current folder."""
    pyplot.switch_backend("Agg")
    namespace = {}

    def run(example):
        kind, code, shown = example.groups()
        if kind == "console":
            commands = re.findall(r"^\$ ((?:.*\\\n)*.*)\n", code, re.M)
            return "```console\n" + "".join(map(_session, commands)) + "```\n"
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, "example", "exec"), namespace)
        output = f"\n```text\n{printed.getvalue()}```\n" if shown else ""
        return f"```python\n{code}```\n{output}"

    try:
        return EXAMPLE.sub(run, text)
    finally:
        pyplot.close("all")


def _session(command):
    program, *arguments = shlex.split(command.replace("\\\n", " "))
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        status = main(arguments)
    assert (program, status) == ("mvalse-dist", 0), printed.getvalue()
    return f"$ {command}\n{printed.getvalue()}"


def renew(page):
    """Rewrite the page's output, and each of its pictures that an example has written."""
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        page.write_text(text := executed(page.read_text("utf-8")), "utf-8")
        for link in re.findall(r"\]\(([\w./-]+\.png)\)", text):
            if (drawn := Path(Path(link).name)).exists():
                picture = Image.open(drawn).convert("RGB")
                picture.thumbnail((_PICTURE_WIDTH, _PICTURE_WIDTH * 5 // 8), Image.LANCZOS)
                small = picture.quantize(_PICTURE_COLOURS, Image.FASTOCTREE)
                small.save(page.parent / link, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        renew(PAGES[name])
