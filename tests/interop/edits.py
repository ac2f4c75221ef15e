"""Import an input after some edits, and damage one at random."""

import tomllib

from hypothesis import strategies as st

from lattice_mpi import InputError, import_input
from lattice_mpi.settings.tables import from_dict

WORDS = ["0", "-1", "7", "1e999", "1e-300", "1e300", "9" * 30, "nan", "1,5", "1d-3", "x", "=", "["]


def result_of(folder, text, *edits, **options):
    """`edits` are the old and the new text in turn."""
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    (folder / "input").write_bytes(text.encode())
    return import_input(folder / "input", **options)


def settings_of(folder, text, *edits, **options):
    """Those of the printed run file."""
    return from_dict(tomllib.loads(result_of(folder, text, *edits, **options)["text"]))


@st.composite
def damaged(draw, text):
    lines = text.splitlines()
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(lines) - 1))
        words = lines[place].split() or [""]
        words[draw(st.integers(0, len(words) - 1))] = draw(st.sampled_from(["", *WORDS]))
        changes = [[" ".join(words)], [" ".join(words)], [], [lines[place]] * 2]
        lines[place : place + 1] = draw(st.sampled_from(changes))
    whole = "\n".join(lines)
    return whole[: draw(st.just(len(whole)) | st.integers(0, len(whole)))]


def imports_or_is_refused(folder, text, **options):
    try:
        result = result_of(folder, text, **options)
    except InputError:
        return
    from_dict(tomllib.loads(result["text"]))
