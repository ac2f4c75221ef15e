"""Field files written site by site from the formats' descriptions, with none of the product."""

import struct
import zlib

import numpy as np

from tests.reference import gauge, group

EXTENTS = (4, 2, 6, 8)


def links(colours=3, extents=EXTENTS):
    rng = np.random.default_rng(colours)
    field = group.random_group(rng, (*extents, 4), colours)
    if colours == 2:  # to the last bit, as links that were four reals are
        field[..., 1, 0], field[..., 1, 1] = -field[..., 0, 1].conj(), field[..., 0, 0].conj()
    return field


def _sites(field, real, rows):
    """Each site's bytes, x fastest, with the links x, y, z, t."""
    nt, nx, ny, nz = field.shape[:4]
    return [
        np.ascontiguousarray(field[t, x, y, z, [1, 2, 3, 0], :rows]).view(float).astype(real)
        for t, z, y, x in np.ndindex(nt, nz, ny, nx)
    ]


def nersc(field, real=">f8", rows=None, line_end="\n", **changes):
    """A NERSC file; a header key that is changed to None is left out."""
    colours = field.shape[-1]
    sites = _sites(field, real, rows)
    little = b"".join(site.astype(real.replace(">", "<")).tobytes() for site in sites)
    keys = {
        "DATATYPE": f"4D_SU{colours}_GAUGE" + ("" if rows else f"_{colours}x{colours}"),
        **{f"DIMENSION_{axis}": field.shape[axis % 4] for axis in (1, 2, 3, 4)},
        "FLOATING_POINT": f"IEEE{8 * int(real[2])}{'BIG' if real[0] == '>' else 'LITTLE'}",
        "CHECKSUM": f"{sum(np.frombuffer(little, '<u4').tolist()) % 2**32:x}",
        "PLAQUETTE": f"{gauge.plaquette(field):.10f}",
        "LINK_TRACE": f"{group.trace(field).real.mean() / colours:.10f}",
    } | changes
    lines = [f"{key}= {value}" for key, value in keys.items() if value is not None]
    header = line_end.join(["BEGIN_HEADER", *lines, "END_HEADER", ""])
    return header.encode() + b"".join(site.tobytes() for site in sites)


def lime(kind, data):
    start = struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(data), kind.encode())
    return start + data + bytes(-len(data) % 8)


def ildg(field, real=">f8", label=None, described=True, checksum=True):
    sites = [site.tobytes() for site in _sites(field, real, None)]
    sums = [0, 0]
    for place, site in enumerate(sites):
        crc = zlib.crc32(site)
        for word, turn in enumerate((place % 29, place % 31)):
            sums[word] ^= (crc << turn | crc >> (32 - turn)) & 0xFFFFFFFF
    t, x, y, z = field.shape[:4]
    description = (
        f'<ildgFormat xmlns="unclosed><field> {label or f"su{field.shape[-1]}gauge"} </field>'
        f"<precision>{8 * int(real[2])}</precision><lx>{x}</lx><ly>{y}</ly><lz>{z}</lz><lt>{t}</lt>"
    )
    proof = "<scidacChecksum><suma>{:x}</suma><sumb>{:x}</sumb></scidacChecksum>".format(*sums)
    return b"".join(
        [
            lime("ildg-format", description.encode()) * described,
            lime("other", b"odd"),
            lime("ildg-binary-data", b"".join(sites)),
            lime("scidac-checksum", proof.encode()) * checksum,
        ]
    )


def hirep(field, quaternions=True):
    colours, data = field.shape[-1], field.view(float)
    if colours == 2 and quaternions:
        first, second = field[..., 0, 0], field[..., 1, 0]
        data = np.stack([first.real, second.imag, second.real, first.imag], axis=-1)
    header = struct.pack(">5id", colours, *field.shape[:4], gauge.plaquette(field))
    return header + data.astype(">f8").tobytes()


def openqcd(field):
    parts = [struct.pack("<4id", *field.shape[:4], 3 * gauge.plaquette(field))]
    for site in np.ndindex(field.shape[:4]):
        for mu in range(4) if sum(site) % 2 else ():
            behind = tuple(place - (axis == mu) for axis, place in enumerate(site))
            parts += [field[site][mu].tobytes(), field[behind][mu].tobytes()]
    return b"".join(parts)


WRITERS = {"nersc": nersc, "ildg": ildg, "hirep": hirep, "openqcd": openqcd}
