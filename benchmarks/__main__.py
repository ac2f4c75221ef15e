"""The one entry point: `python -m benchmarks` lists them, and `python -m benchmarks NAME` runs one.

A benchmark is a module of this folder with a `main`. It exists for a figure in the manual, and the
page that shows the figure gives its command.
"""

import ast
import re
import sys
from importlib import import_module
from pathlib import Path

FOLDER = Path(__file__).parent
REPOSITORY = FOLDER.parent
NAMES = sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))


def cited_pages() -> dict[str, list[str]]:
    """For each name that the manual gives in a command, the pages that do so."""
    pages: dict[str, list[str]] = {}
    for page in [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]:
        for name in set(re.findall(r"-m\s+benchmarks\s+([a-z_]+)", page.read_text())):
            pages.setdefault(name, []).append(str(page.relative_to(REPOSITORY)))
    return pages


def summary(name: str) -> str:
    """The first line of a benchmark's docstring. An import would start MPI."""
    docstring = ast.get_docstring(ast.parse((FOLDER / f"{name}.py").read_text())) or ""
    return docstring.partition("\n")[0]


def listing() -> str:
    pages = cited_pages()
    entries = [f"{name} ({', '.join(pages.get(name, []))})\n    {summary(name)}" for name in NAMES]
    return "\n".join([*entries, "", "`python -m benchmarks NAME --help` describes one of them."])


def main() -> int:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help"):
        print(listing())
        return 0
    if name not in NAMES:
        print(f"No benchmark is called {name}. `python -m benchmarks` lists them.", file=sys.stderr)
        return 2
    sys.argv = [f"python -m benchmarks {name}", *arguments]
    return import_module(f"benchmarks.{name}").main() or 0


if __name__ == "__main__":
    sys.exit(main())
