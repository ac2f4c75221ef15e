"""Logs of real runs of Grid (f617468e) on 4³×8, less some lines that the reader passes over.

All are of SU(2) with two flavours at m0 = -0.5, and start from one field. `probe.json` is ours, on
the fields 24, 28 and 32 of `omelyan`.

| log | run |
|---|---|
| omelyan | β = 2.2, μ = 0.4, MinimumNorm2, MDsteps 3, multipliers 1, 1, 1; one thermalisation |
| no-cps-time | its second trajectory, from a Grid built without CPS_MD_TIME, with trajL = √2 |
| leapfrog | MDsteps 3, multipliers 2, 3, trajL 0.5, both fermion terms on level 0; --log Colours |
| gradient | μ = 0.2, 0.9, the heavier ratio outermost; labelled MinimumNorm2; --notimestamp |
| single | with one more flavour at -0.3 |
| plain | the same without even-odd, and with Iwasaki's action at β = 1.2 |
| quiet | --log NoIntegrator |
"""

import lzma
from functools import cache

from tests.support import data

FOLDER = data("grid")
PROBE = FOLDER / "probe.json"


def log(name):
    return FOLDER / f"{name}.log.xz"


@cache
def text_of(name):
    return lzma.decompress(log(name).read_bytes()).decode()


def written(path, text):
    path.write_bytes(text.encode())
    return path
