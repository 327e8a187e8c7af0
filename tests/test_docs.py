"""Runs the Python and the `lijax` commands that the README and the docs show."""

import re
import shlex
import shutil

import pytest

from tests.cli.support import lijax
from tests.support import EXAMPLES, ROOT

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps(page):
    """The page's Python blocks, compiled, and its `lijax` lines, in order."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, block.start(2))  # so tracebacks give its line
            yield compile(padding + body, str(page), "exec")
        else:
            lines = body.replace("\\\n", " ").splitlines()
            yield from (line for line in lines if line.startswith("lijax "))


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if any(steps(page))]


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(x, marks=pytest.mark.slow) for x in PAGES[1:])],
    ids=lambda page: page.name,
)
def test_the_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for step in steps(page):
        if isinstance(step, str):
            status = re.search(r"# exits (\d+)", step)
            lijax(*shlex.split(step, comments=True)[1:], status=int(status[1]) if status else 0)
        else:
            exec(step, namespace)
