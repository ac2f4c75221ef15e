"""Tables in the form that the docs use."""

from itertools import takewhile


def markdown(header, rows):
    def line(cells):
        return "| " + " | ".join(map(_cell, cells)) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def publish(header, rows, page=None):
    """Print a table, and merge it into the one with that header in the Markdown file `page`.

    A row replaces the one with the same first cell, so a table can be measured in parts.
    """
    table = markdown(header, rows)
    print(table, end="\n\n", flush=True)
    if page is not None:
        title, rule, *new = table.splitlines()
        before, found, rest = page.read_text().partition(f"{title}\n{rule}\n")
        if not found:
            raise SystemExit(f"{page} has no table that starts {title}")
        lines = rest.splitlines()
        old = list(takewhile(lambda line: line.startswith("|"), lines))
        merged = {line.split(" | ")[0]: line for line in old + new}
        page.write_text(before + found + "\n".join([*merged.values(), *lines[len(old) :], ""]))


def _cell(value):
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{float(f'{value:.3g}') + 0:g}"  # adding zero drops the sign of -0
    return str(value).replace("|", r"\|")
