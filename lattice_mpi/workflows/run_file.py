"""Read the run file that a user names, which may turn out to be another code's input. Serial."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from lattice_mpi.errors import InputError
from lattice_mpi.files import read_text
from lattice_mpi.interop.inputs import as_other_input
from lattice_mpi.settings import reader

Reader = TypeVar("Reader", bound=Callable[..., Any])


def _naming_other_codes(read: Reader) -> Reader:
    @wraps(read)
    def reading(path: str | Path, *arguments: Any, **keywords: Any) -> Any:
        try:
            return read(path, *arguments, **keywords)
        except InputError:
            # A pipe cannot be read again.
            if Path(path).is_file() and (complaint := as_other_input(read_text(Path(path)))):
                raise InputError(f"{path}: {complaint}") from None
            raise

    return cast(Reader, reading)


read_settings = _naming_other_codes(reader.read_settings)
read_tables = _naming_other_codes(reader.read_tables)
