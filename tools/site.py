"""MkDocs hooks: the reference from the docstrings, pages from outside `docs`, and equations."""

import ast
import posixpath
import re
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
# Each public name, and its module.
MODULES = {
    line.names[0].name: line.module or ""
    for line in ast.parse((ROOT / "lijax" / "__init__.pyi").read_text()).body
    if isinstance(line, ast.ImportFrom)
}
# A name belongs to the page with the longest prefix of its module.
REFERENCE = {
    "Markets": ["market"],
    "Contracts and quotes": ["products"],
    "Pricing": ["pricing", "numerics"],
    "Calibration": ["calibration"],
    "Risk": ["risk"],
    "Laws and paths": ["models"],
    "Surfaces": ["models.local"],
    "Affine models": ["models.affine"],
    "Moving spreads": ["models.lifted", "models.moving", "models.pedersen"],
    "Bespoke portfolios": ["models.multi"],
    "Market models": ["models.market"],
    "Copulas": ["models.copula"],
    "Your own classes": ["models.base", "models.capabilities", "pricing.pricer", "registry"],
    "Files and plots": ["io", "report"],
    "Errors": ["errors"],
}
# Files that are read in the repository too, and their places in the site.
OUTSIDE = {
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "examples/README.md": "examples.md",
    **{
        f"notebooks/{x.name}": f"notebooks/{x.stem}.md"
        for x in sorted(ROOT.glob("notebooks/*.ipynb"))
    },
}
_INTRODUCTION = (
    "Use these as `lj.name`, after `import lijax as lj` and "
    '`jax.config.update("jax_enable_x64", True)`. Rates, spreads and strikes are decimals, and '
    "times are years."
)


def on_config(config: Any) -> None:
    config.nav.append({"API": [{title: _address(title)} for title in REFERENCE]})


def on_files(files: Files, config: Any) -> None:
    pages = {_address(title): _reference(title) for title in REFERENCE}
    for source, address in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        pages[address] = _notebook(text) if source.endswith(".ipynb") else text
    for address, text in pages.items():
        files.append(File.generated(config, address, content=text))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    address = page.file.src_uri
    source = next((key for key, own in OUTSIDE.items() if own == address), f"docs/{address}")

    def linked(match: re.Match[str]) -> str:
        label, path, anchor = match.groups("")
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), path))
        if path.startswith("lijax/"):  # In the repository a function's link leads to its source.
            return _entry(label, re.split(r"[.(]", label.strip("`"))[0])
        target = OUTSIDE.get(path, path.removeprefix("docs/"))
        return f"[{label}]({posixpath.relpath(target, posixpath.dirname(address) or '.')}{anchor})"

    def prose(text: str) -> str:
        text = re.sub(r"\[([^]]*)]\((?!data:|https?:)([^)#\s]+)(#[^)]*)?\)", linked, text)
        return re.sub(r"(?<!\[)`lj\.(\w+)[^`]*`", lambda x: _entry(x[0], x[1]), text)

    parts = re.split(r"(^```.*?^```)", markdown, flags=re.MULTILINE | re.DOTALL)
    return "".join(_typeset(x) if x.startswith("```") else prose(x) for x in parts)


def _typeset(block: str) -> str:
    """A block of mathematics as MathML, which browsers draw with no script and no download."""
    if not block.startswith("```math\n"):
        return block
    lines = block.removeprefix("```math\n").removesuffix("```").strip().split("\\\\\n")
    return f'<div class="equations">{"".join(convert(x, display="block") for x in lines)}</div>'


def _entry(label: str, name: str) -> str:
    return f"[{label}][lijax.{MODULES[name]}.{name}]" if name in MODULES else label


def _address(title: str) -> str:
    return f"api/{title.lower().replace(' ', '-')}.md"


def _reference(title: str) -> str:
    owners = {prefix: own for own, prefixes in REFERENCE.items() for prefix in prefixes}
    pinned = (ROOT / "tests" / "public.txt").read_text()
    lines = [f"# {title}", _INTRODUCTION]
    for name, module in sorted(MODULES.items(), key=lambda row: (row[0][0].isupper(), row[0])):
        if owners[max((x for x in owners if module.startswith(x)), key=len)] == title:
            # Programs may rely on the pinned methods, and a subclass must give the needed ones.
            methods = re.findall(rf"^{name}\.(\w+)\(", pinned, re.MULTILINE)
            methods += "".join(re.findall(rf"^{name} needs (.*)", pinned, re.MULTILINE)).split(", ")
            members = [method for method in dict.fromkeys(methods) if method]
            lines.append(f"::: lijax.{module}.{name}\n    options:\n      members: {members}")
    return "\n\n".join(lines)


def _notebook(text: str) -> str:
    parts = []
    for cell in nbformat.reads(text, as_version=4).cells:
        parts.append(
            cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        )
        for output in cell.get("outputs", ()):
            if "text" in output:
                parts.append(f'```text title="Output"\n{output.text}```')
            else:
                image = output.data["image/png"]
                parts.append(f"![A plot from the code above](data:image/png;base64,{image})")
    return "\n\n".join(parts)
