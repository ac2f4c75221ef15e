"""The formats by name."""

from typing import get_args

from lattice_mpi.settings.model import FieldFormat
from lattice_mpi.storage.formats import hirep, ildg, milc, nersc, openqcd

# Those that we write.
FORMATS: tuple[str, ...] = get_args(FieldFormat)

# In the order in which they are tried: those with a signature first.
FOREIGN = {
    "nersc": nersc.FORMAT,
    "ildg": ildg.FORMAT,
    "scidac": ildg.SCIDAC_FORMAT,
    "milc": milc.FORMAT,
    "hirep": hirep.FORMAT,
    "openqcd": openqcd.FORMAT,
}
