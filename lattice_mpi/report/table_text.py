"""The table of `analyse`, as text and as CSV. Serial."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator

from lattice_mpi.report.text import Result, Rows, aligned, shown
from lattice_mpi.settings.model import shown_extents

CSV_VERSION = 1
_OF_THE_ENSEMBLE = ("name", "group", "extents", "beta", "sea_masses", "replicas", "configurations")
CSV_MARK = ",".join(_OF_THE_ENSEMBLE)

# Each estimate's key, and its heading.
OF_THE_LINKS = {
    "plaquette": "plaquette",
    "t0": "t0",
    "w0": "w0",
    "xi": "ξ",
    "chi_t": "χ_t",
    "polyakov_abs": "|P|",
    "polyakov_susceptibility": "χ_P",
}
OF_THE_MESONS = {
    "m_pcac": "m_PCAC",
    "m_ps": "m_PS",
    "m_ps_squared": "m_PS²",
    "f_ps": "f_PS",
    "m_v": "m_V",
    "m_s": "m_S",
    "m_av": "m_AV",
    "m_ps_over_m_v": "m_PS/m_V",
    "w0_m_ps": "w0 m_PS",
    "w0_f_ps": "w0 f_PS",
    "m_ps_l": "m_PS L",
    "m_pcac_corrected": "m_PCAC m_PS/sinh m_PS",
    "condensate": "⟨ψ̄ψ⟩",
}
_ONLY_IN_CSV = ("m_pcac_corrected",)
_UNKNOWN = {"value": None, "error": None}


def of_the_links(ensemble: Result) -> Result:
    """Its estimates, with those of the Polyakov loop in time."""
    loop = ensemble["polyakov"]["t"]
    return ensemble | {f"polyakov_{name}": loop[name] for name in ("abs", "susceptibility")}


def shown_of_the_links(ensemble: Result) -> Result:
    """The Polyakov loop says nothing unless time is the shortest extent."""
    time, *space = ensemble["extents"]
    time /= ensemble["action"].get("action.anisotropy", 1)
    is_thermal = time < min(space) and ensemble["action"]["action.time_boundary"] != "open"
    hidden = dict.fromkeys(("polyakov_abs", "polyakov_susceptibility"), _UNKNOWN)
    return of_the_links(ensemble) | ({} if is_thermal else hidden)


def mesons(ensemble: Result) -> Iterator[tuple[str, list[Result], Result]]:
    """For each species and each pair of them: its numbers, the quarks, and the estimates."""
    species = ensemble["fermions"]
    for number, own in enumerate(species, start=1):
        yield str(number), [own], own
    for pair in ensemble["mixed"]:
        quarks = [species[number - 1] for number in pair["species"]]
        yield "+".join(map(str, pair["species"])), quarks, {"condensate": _UNKNOWN} | pair


def tables(ensembles: list[Result]) -> list[Rows]:
    """One of the gauge fields and one of the mesons, each without its empty columns."""
    gauge: Rows = [
        ("", "group", "lattice", "β", "sea masses", "replicas", "configs", *OF_THE_LINKS.values())
    ]
    shown_keys = {key: title for key, title in OF_THE_MESONS.items() if key not in _ONLY_IN_CSV}
    quarks: Rows = [("", "species", "m₀", *shown_keys.values())]
    users: Rows = [("", "observable", "value")]
    for number, row in enumerate(ensembles, start=1):
        chance, links = row["agreement"]["p_value"], shown_of_the_links(row)
        replicas = f"{row['replicas']}" + (f" (p = {chance:.2g})" if chance is not None else "")
        physics = (
            row["group"],
            shown_extents(row["extents"]),
            f"{row['beta']:.10g}",
            _listed(row["sea_masses"], ", "),
        )
        cells = [_cell(links[key]) for key in OF_THE_LINKS]
        gauge.append((f"{number}", *physics, replicas, f"{row['configurations']}", *cells))
        for name, species, found in mesons(row):
            masses = _listed([each["mass"] for each in species], ", ") + " valence" * row["valence"]
            cells = [_cell(found[key]) for key in shown_keys]
            quarks += [(f"{number}", name, masses, *cells)] * any(cells)
        for name, found in row["observables"].items():
            each = enumerate(found) if isinstance(found, list) else [(None, found)]
            users += [(f"{number}", name + f"[{i}]" * (i is not None), _cell(x)) for i, x in each]
    return [_without_empty_columns(table) for table in (gauge, quarks, users) if len(table) > 1]


def sources(ensembles: list[Result]) -> list[str]:
    return [f"{i}: {', '.join(row['folders'])}" for i, row in enumerate(ensembles, start=1)]


def warnings(ensembles: list[Result]) -> list[str]:
    return [
        f"{number}: {warning}"
        for number, row in enumerate(ensembles, start=1)
        for warning in [*row["warnings"], *_missing_errors(row)]
    ]


def _missing_errors(ensemble: Result) -> list[str]:
    """Each reason for a *, with the columns that it holds for."""
    columns: dict[str, dict[str, None]] = defaultdict(dict)
    for found in [shown_of_the_links(ensemble), *(found for *_, found in mesons(ensemble))]:
        for key, title in (OF_THE_LINKS | OF_THE_MESONS).items():
            if _cell(estimate := found.get(key, _UNKNOWN)).endswith("*") and "reason" in estimate:
                columns[estimate["reason"]][title] = None
    return [f"no error for {', '.join(titles)}: {reason}" for reason, titles in columns.items()]


LEGEND = "All is in lattice units. A * marks a value for which the data give no error."


def describe_table(result: Result) -> str:
    """What `analyse` prints."""
    ensembles = result["ensembles"]
    remarks = [f"warning on {warning}" for warning in warnings(ensembles)]
    remarks += [f"wrote {file}" for file in result["files"].values()]
    sections = [*map(aligned, tables(ensembles)), "\n".join([LEGEND, *sources(ensembles)])]
    return "\n\n".join(filter(None, [*sections, "\n".join(remarks)]))


def as_csv(ensembles: list[Result]) -> str:
    """A row for each meson, or one for an ensemble without any. No cell holds a user's text."""
    keys = [*OF_THE_LINKS, *OF_THE_MESONS]
    numbers = [column for key in keys for column in (key, f"{key}_error")]
    quarks = ("species", "representation", "mass", "second_mass", "valence")
    text = io.StringIO()
    columns = [*_OF_THE_ENSEMBLE, "agreement", *quarks, *numbers, "format_version"]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in ensembles:
        common = {key: row[key] for key in _OF_THE_ENSEMBLE} | {"format_version": CSV_VERSION}
        common["extents"] = shown_extents(row["extents"])
        common["agreement"] = row["agreement"]["p_value"]
        common["sea_masses"] = f"[{_listed(row['sea_masses'], ' ')}]"
        common["valence"] = int(row["valence"])
        for name, species, found in list(mesons(row)) or [("", [], {})]:
            cells = common | {"species": name}
            cells["representation"] = species[0]["representation"] if species else ""
            cells |= dict(zip(("mass", "second_mass"), (x["mass"] for x in species), strict=False))
            for key, estimate in (of_the_links(row) | found).items():
                if key in keys:
                    cells |= {key: estimate["value"], f"{key}_error": estimate["error"]}
            writer.writerow(cells)
    return text.getvalue()


def _cell(estimate: Result) -> str:
    return "" if estimate["value"] is None else shown(estimate) + "*" * (estimate["error"] is None)


def _listed(masses: list[float], separator: str) -> str:
    return separator.join(f"{mass:.10g}" for mass in masses)


def _without_empty_columns(table: Rows) -> Rows:
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    return [
        tuple(cell or "–" * bool(i) for cell in row)
        for i, row in enumerate(zip(*columns, strict=True))
    ]
