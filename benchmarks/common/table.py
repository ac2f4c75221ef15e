"""Tables in the form that the docs use."""


def markdown(header, rows):
    def line(cells):
        return "| " + " | ".join(map(_cell, cells)) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def print_table(header, rows):
    print(markdown(header, rows), end="\n\n", flush=True)


def _cell(value):
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{float(f'{value:.3g}') + 0:g}"  # adding zero drops the sign of -0
    return str(value).replace("|", r"\|")
