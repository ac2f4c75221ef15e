"""The result of `status` in words and tables, for the terminal and for the page. Serial."""

from typing import Any

from lattice_mpi.observables.diagnosis import MASS_NAMES
from lattice_mpi.report.text import aligned, shown
from lattice_mpi.settings.model import shown_extents
from lattice_mpi.settings.writer import format_value

Result = dict[str, Any]
Rows = list[tuple[str, ...]]

_STATES = {
    "held": "held by a STOP file",
    "interrupted": "interrupted; the same command resumes it",
}
_ACCEPTANCES = {
    "counted": "counted",
    "delta_h": "from ΔH",
    "forces_1": "from forces, method 1",
    "forces_2": "from forces, method 2",
}
_TIMES = {
    "link_updates": "link updates",
    "other": "heatbath, actions",
    "output": "output",
    "brackets": "Poisson brackets",
    "measurements": "measurements",
    "checks": "checks",
}
_SPECIES_KEYS_IN_WORDS = ("flavours", "representation", "mass", "mu")


def describe_status(result: Result) -> str:
    """What `status` prints."""
    warnings = "\n".join(f"warning: {warning}" for warning in result["warnings"])
    if "runs" in result:
        return "\n\n".join(filter(None, [*map(describe_status, result["runs"]), warnings]))
    sections = [f"{result['folder']}: {theory(result)}\n{_labelled(run_rows(result))}"]
    sections += [_labelled(stretch_rows(result, stretch)) for stretch in result["stretches"]]
    if result["measured"]["count"]:
        sections.append(f"{measured_heading(result)}\n{aligned(measured_rows(result))}")
    written = f"wrote {result['report']}" if "report" in result else ""
    return "\n\n".join(filter(None, [*sections, warnings, written]))


def theory(result: Result) -> str:
    """The lattice and the action, with the fermions if they are one species."""
    lattice, action = result["settings"]["lattice"], result["settings"]["action"]
    words = [f"{lattice['group']} {shown_extents(lattice['extents'])}", f"beta {action['beta']}"]
    words += [f"{key} {action[key]}" for key in ("gauge", "c1") if key in action]
    words += [f"term {name}" for name in action.get("terms", ())]
    fermions = result["fermions"]
    if len(fermions) == 1:
        return ", ".join([*words, _species(fermions[0])])
    return ", ".join([*words, f"{len(fermions)} species" if fermions else "pure gauge"])


def run_rows(result: Result) -> Rows:
    """What holds for the whole run, as labels and values."""
    fermions = result["fermions"] if len(result["fermions"]) > 1 else []
    job = f", as {result['job']}" if result["job"] else ""
    return [
        *((f"species {number}", _species(table)) for number, table in enumerate(fermions, start=1)),
        ("state", f"{_STATES.get(result['state'], result['state'])}{job}"),
        ("trajectories", _progress(result)),
        ("plaquette", shown(result["plaquette"])),
        ("  autocorrelation time", shown(result["autocorrelation_time"])),
        ("  independent sample", _sample_cost(result["sample_cost"])),
        ("reversibility", _reversibility(result["reversibility"])),
        *_prediction_rows(result["prediction"]),
        ("saved fields", str(result["saved_fields"])),
        ("links_sha256", result["links_sha256"]),
    ]


def stretch_rows(result: Result, stretch: Result) -> Rows:
    """One of the result's stretches, as labels and values."""
    span = f"trajectories {stretch['first']} to {stretch['last']}"
    rows: Rows = [(f"stretch {stretch['number']}", f"{span}, {_algorithm(stretch)}")]
    if len(result["stretches"]) > 1:
        rows.append(("  in Python", f"load_run(folder, stretch={stretch['index']})"))
    if stretch["seconds"] is None:
        return [*rows, ("  averages", "none: all of it is thermalisation")]
    acceptances = [
        f"{shown(stretch['acceptance'][name])} {label}"
        for name, label in _ACCEPTANCES.items()
        if stretch["acceptance"][name]["value"] is not None
    ]
    cost = f"{stretch['seconds_per_trajectory']:.3g} s, {stretch['mvm_per_trajectory']:.0f} MVMs"
    return [
        *rows,
        *(("" if index else "  acceptance", text) for index, text in enumerate(acceptances)),
        ("  <exp(-ΔH)>", shown(stretch["exp_minus_dh"])),
        *_method_rows(stretch["methods"]),
        *_fallback_rows(stretch["fallbacks"]),
        ("  a trajectory", cost),
        *_time_rows(stretch, several_species=len(result["fermions"]) > 1),
    ]


def measured_heading(result: Result) -> str:
    """What the table of `measured_rows` holds."""
    return (
        f"{result['measured']['count']} measurements, in lattice units; τ is the autocorrelation "
        "time in trajectories"
    )


def measured_rows(result: Result) -> Rows:
    """Each quantity that was measured, under a header."""
    measured = result["measured"]
    rows: Rows = [("", "value", "τ", "an independent sample", "")]
    if measured["flow_time"] is not None:
        for scale in ("t0", "w0"):
            note = f"reference {measured[scale]['reference']:.4g}"
            rows += _row(scale, measured[scale], note) or [(scale, "not reached", "", "", note)]
        note = f"at flow time {measured['flow_time']:g}" + "; FROZEN" * measured["frozen_topology"]
        rows += _row("Q", measured["q"], note) + _row("Q²", measured["q_squared"], note)
    rows += _row("rectangle", measured["rectangle"])
    for direction, loop in measured["polyakov"].items():
        rows += _row(
            f"Polyakov loop, {direction}", loop["re"], f"real part; |P| {shown(loop['abs'])}"
        )
    for number, species in enumerate(measured["fermions"], start=1):
        own = _species_rows(species, "stout" in result["fermions"][number - 1])
        if own and len(measured["fermions"]) > 1:
            own = [(f"species {number}", "", "", "", ""), *((f"  {a}", *b) for a, *b in own)]
        rows += own
    return rows


def _species_rows(species: Result, is_smeared: bool) -> Rows:
    rows: Rows = []
    for key, name in MASS_NAMES.items():
        fit = species[key]
        if fit["window"] is None:
            continue
        note = "t = {} to {}".format(*fit["window"]) + ("" if fit["plateau"] else "; NO PLATEAU")
        if key == "m_ps":
            note += f"; m_PS L {shown(species['m_ps_l'])}"
        rows += _row(name, fit, note)
        if key == "m_pcac":
            rows += _row("  corrected", species["m_pcac_corrected"], "times m_PS / sinh m_PS")
    for end, extreme in (("lowest", "least"), ("highest", "greatest")):
        eigenvalue = species[f"{end}_eigenvalue"]
        if eigenvalue["count"]:
            rows += _row(f"{end} eigenvalue", eigenvalue, f"{extreme} {eigenvalue[extreme]:.4g}")
    return rows + (_row("smeared plaquette", species["smeared_plaquette"]) if is_smeared else [])


def _row(name: str, quantity: Result, note: str = "") -> Rows:
    """One row, or none if there is no value."""
    if quantity["value"] is None:
        return []
    time, cost = shown(quantity["autocorrelation_time"]), _sample_cost(quantity["sample_cost"])
    return [(name, shown(quantity), time, cost, note)]


def _labelled(rows: Rows) -> str:
    return "\n".join(f"{label:<24}{text}".rstrip() for label, text in rows)


def _species(table: Result) -> str:
    words = [f"{table['flavours']} {table['representation']} flavours", f"mass {table['mass']}"]
    others = (key for key in table if key not in _SPECIES_KEYS_IN_WORDS)
    return ", ".join([*words, *(f"{key} {format_value(table[key])}" for key in others)])


def _progress(result: Result) -> str:
    text = f"{result['trajectories']} of {result['target']}"
    if result["seconds_left"]:
        text += f", about {_duration(result['seconds_left'])} left"
    if result["thermalise"]:
        text += f"; averages leave out the first {result['thermalise']}"
    return text


def _sample_cost(cost: Result) -> str:
    seconds, mvm = cost["seconds"]["value"], cost["mvm"]["value"]
    if seconds is None:
        return "unknown"
    return _duration(seconds) + (f", {mvm:,.0f} MVMs" if mvm else "")


def _reversibility(found: Result) -> str:
    if not found["checks"]:
        return "not checked in this run"
    text = f"{found['checks'] - len(found['failed'])} of {found['checks']} checks passed"
    if None in (found["delta_h"], found["link"]):
        return text
    return f"{text}; at worst {found['delta_h']:.1e} in H and {found['link']:.1e} in a link"


def _prediction_rows(found: Result | None) -> Rows:
    if found is None or not found["trajectories"]:
        return []
    rows: Rows = [("as tuned", f"beside the last {found['trajectories']} trajectories")]
    for key, label in (("acceptance", "acceptance"), ("mvm", "MVMs")):
        if sides := found[key]:
            text = f"{shown(sides['predicted'])} predicted, {shown(sides['measured'])} measured"
            rows.append((f"  {label}", text + "; DISAGREES" * (sides["agrees"] is False)))
    if (again := found["retuning"]) and again["gain"]:
        text = f"a gain of {shown(again['gain'])} in {again['cost_unit']}, with "
        masses = f"mu {again['mu']}, " if again["probe"] else ""
        rows.append(("  re-tuning", f"{text}{masses}steps {again['steps']}"))
    return rows


def _algorithm(stretch: Result) -> str:
    masses = [table["mu"] for table in stretch["settings"].get("fermions", [stretch])]
    stated = f"mu {' and '.join(map(str, masses))}, " if any(masses) else ""
    return f"{stated}steps {stretch['steps']}"


def _method_rows(methods: Result) -> Rows:
    """Nothing where BiCGStab was always chosen."""
    texts = [
        f"{force}: " + ", ".join(f"{name} in {count}" for name, count in counts.items())
        for force, counts in methods.items()
        if set(counts) != {"bicgstab"}
    ]
    return [("" if index else "  solvers chosen", text) for index, text in enumerate(texts)]


def _fallback_rows(found: Result) -> Rows:
    if not found["solves"]:
        return []
    text = f"{found['solves']} solves in {found['trajectories']} trajectories"
    if found["share_of_mvm"] is not None:
        text += f"; the abandoned attempts took {found['share_of_mvm']:.1%} of the MVMs"
    return [("  fell back on CG", text)]


def _time_rows(stretch: Result, several_species: bool) -> Rows:
    seconds = stretch["seconds"]
    parts = [
        (f"force {term['force']}", seconds["forces"][term["force"]], _term(term, several_species))
        for term in stretch["terms"]
    ]
    parts += [(label, seconds[key], "") for key, label in _TIMES.items() if key in seconds]
    total = sum(time for _, time, _ in parts) or 1.0
    parts += [
        (key.replace("_", " "), seconds[key], ", within the above")
        for key in ("halo_waits", "reductions")
    ]
    return [
        (f"    {label}", f"{time / total:6.1%}  {time:.3g} s{note}") for label, time, note in parts
    ]


def _term(term: Result, several_species: bool) -> str:
    if term["species"] is None:
        return ""
    return f", {term['kind']}" + (f" of species {term['species']}" if several_species else "")


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
