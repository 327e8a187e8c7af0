"""Runs the examples in the manual's pages and notebooks, and keeps what they print and draw.

`python -m tools.examples [FILE...]` writes the results back, and the tests check that they still
hold. A block of code shows its output if a block marked `text title="Output"` follows it. If
none does, it may not print NaN.
"""

import base64
import contextlib
import io
import math
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from unittest import mock

import nbformat
from nbformat.v4 import new_output
from typer.testing import CliRunner

from lijax.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
_BLOCK = re.compile(
    r'^```(python|sh)\n(.*?)^```\n(?:\n```text title="Output"\n(.*?)^```\n)?',
    re.MULTILINE | re.DOTALL,
)
_RUNS = re.compile(r"^(```python|lijax )", re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if _RUNS.search(page.read_text(encoding="utf-8"))
]
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?")


@contextlib.contextmanager
def beside_examples(folder: str = ".") -> Iterator[None]:
    """Works in a new folder that holds a copy of `examples`, or in a folder within that."""
    with tempfile.TemporaryDirectory() as top:
        shutil.copytree(ROOT / "examples", Path(top, "examples"))
        Path(top, folder).mkdir(exist_ok=True)
        with contextlib.chdir(Path(top, folder)):
            yield


def run_page(page: Path) -> tuple[str, dict[str, bytes]]:
    """The page with its outputs as they are today, and those of its pictures that it drew."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        language, body, shown = block.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, block.start(2))  # so that tracebacks give its line
            printed = _printed(padding + body, str(page), namespace)
        else:
            printed = ""  # a block of several commands shows the output of its last
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("lijax "):
                    printed = _command(line)
        if shown is None:
            if re.search(r"\bnan\b", printed, re.IGNORECASE):
                raise ValueError(
                    f"{page.name} does not show that this prints NaN:\n{body}{printed}"
                )
            return block[0]
        printed = re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", printed)).strip("\n")
        return f'```{language}\n{body}```\n\n```text title="Output"\n{printed}\n```\n'

    with beside_examples():
        fresh = _BLOCK.sub(run, text)
        drawn = (path for path in Path().glob("*.png") if f"images/{path.name}" in text)
        return fresh, {path.name: path.read_bytes() for path in drawn}


def run_notebook(path: Path) -> nbformat.NotebookNode:
    """The notebook with its outputs as they are today. Its cells run in this process."""
    import matplotlib.pyplot as plt

    notebook, namespace, images = nbformat.read(path, as_version=4), {"__name__": "__main__"}, []

    def show() -> None:
        if not all(ax.has_data() for ax in plt.gcf().axes):
            raise ValueError(f"{path.name} draws empty axes")
        plt.gcf().savefig(image := io.BytesIO(), format="png", dpi=80, metadata={"Software": None})
        images.append(base64.b64encode(image.getvalue()).decode())
        plt.close("all")

    plt.switch_backend("Agg")
    with beside_examples("notebooks"), mock.patch.object(plt, "show", show):
        for count, cell in enumerate((x for x in notebook.cells if x.cell_type == "code"), 1):
            images.clear()
            text = _printed(cell.source, f"{path.name}, cell {count}", namespace)
            cell.outputs = [new_output("stream", text=text)] if text else []
            cell.outputs += [new_output("display_data", {"image/png": image}) for image in images]
            cell.execution_count = count
    return notebook


def differences(old: str, new: str) -> list[tuple[str, str]]:
    """The lines that differ by more than the last digit or two of a number, as machines may."""

    def words(line: str) -> list[str]:
        return re.sub("─+", "─", _NUMBER.sub("0", line)).split()

    def agree(one: re.Match[str], other: re.Match[str]) -> bool:
        values = (float(number[0].replace(",", "")) for number in (one, other))
        return math.isclose(*values, rel_tol=2e-3, abs_tol=1.5 * 10 ** -len(one[1] or ""))

    return [
        (a, b)
        for a, b in zip_longest(old.splitlines(), new.splitlines(), fillvalue="")
        if words(a) != words(b) or not all(map(agree, _NUMBER.finditer(a), _NUMBER.finditer(b)))
    ]


def _printed(source: str, name: str, namespace: dict[str, object]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(source, name, "exec"), namespace)
    return printed.getvalue()


def _command(line: str) -> str:
    """What a command prints. A comment such as `# exits 1` gives a status other than 0."""
    result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
    status = re.search(r"# exits (\d+)", line)
    if result.exit_code != (int(status[1]) if status else 0):
        raise RuntimeError(f"{line} exited with {result.exit_code}:\n{result.output}")
    return result.stdout


def main() -> None:
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]:
        print(path.relative_to(ROOT), flush=True)
        if path.suffix == ".ipynb":
            nbformat.write(run_notebook(path), path)
            continue
        text, images = run_page(path)
        path.write_text(text, encoding="utf-8")
        for name, image in images.items():
            (IMAGES / name).write_bytes(image)


if __name__ == "__main__":
    main()
