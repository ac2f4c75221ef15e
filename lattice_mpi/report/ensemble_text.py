"""The result of `status` in words and tables, for the terminal and for the page. Serial."""

from lattice_mpi.report.measured_text import (
    duration,
    measured_heading,
    measured_rows,
    sample_cost,
    why,
)
from lattice_mpi.report.text import Result, Rows, aligned, shown, species_words
from lattice_mpi.settings.model import shown_extents
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.settings.writer import format_value

_STATES = {
    "held": "held by a STOP file",
    "interrupted": "interrupted; the same command resumes it",
}
_ACCEPTANCES = {
    "counted": "counted",
    "delta_h": "from ΔH",
    "forces_1": "from the forces' variances",
    "forces_2": "from the forces at the trajectory's ends",
}
_TIMES = {
    "link_updates": "link updates",
    "other": "heatbath, actions",
    "output": "output",
    "brackets": "Poisson brackets",
    "measurements": "measurements",
    "checks": "checks",
}


def describe_status(result: Result) -> str:
    """What `status` prints."""
    warnings = "\n".join(f"warning: {warning}" for warning in result["warnings"])
    if "runs" in result:
        return "\n\n".join(filter(None, [*map(describe_status, result["runs"]), warnings]))
    sections = [f"{result['folder']}: {theory(result)}\n{_labelled(run_rows(result))}"]
    sections += [_labelled(stretch_rows(result, stretch)) for stretch in result["stretches"]]
    if result["measured"]["count"]:
        sections.append(
            f"{measured_heading(result['measured'])}\n{aligned(measured_table(result))}"
        )
    written = f"wrote {result['report']}" if "report" in result else ""
    return "\n\n".join(filter(None, [*sections, warnings, written]))


def theory(result: Result) -> str:
    """The lattice and the action, with the fermions if they are one species."""
    lattice, action = result["settings"]["lattice"], result["settings"]["action"]
    words = [f"{lattice['group']} {shown_extents(lattice['extents'])}", f"beta {action['beta']}"]
    gauge = "gauge" if "gauge" in action else "c1"
    words += [f"{gauge} {action[gauge]}"] if action[gauge] != "wilson" else []
    words += ["open boundaries"] * (action["time_boundary"] == "open")
    further = from_dict(result["settings"]).action.further_fields
    words += [f"{word} {format_value(value)}" for word, value in further.items()]
    words += [f"term {name}" for name in action.get("terms", ())]
    fermions = result["fermions"]
    if len(fermions) == 1:
        return ", ".join([*words, species_words(fermions[0])])
    return ", ".join([*words, f"{len(fermions)} species" if fermions else "pure gauge"])


def run_rows(result: Result) -> Rows:
    """What holds for the whole run, as labels and values."""
    fermions = result["fermions"] if len(result["fermions"]) > 1 else []
    plaquette = result["plaquette"]
    job = f", as {result['job']}" if result["job"] else ""
    return [
        *((f"species {number}", species_words(x)) for number, x in enumerate(fermions, start=1)),
        ("state", f"{_STATES.get(result['state'], result['state'])}{job}"),
        ("trajectories", _progress(result)),
        ("seed", str(result["seed"])),
        ("plaquette", "; ".join(filter(None, (shown(plaquette), why(plaquette))))),
        ("  autocorrelation time", shown(result["autocorrelation_time"])),
        ("  cost to decorrelate", sample_cost(result["sample_cost"])),
        *_sign_rows(result["determinant_sign"]),
        *_factor_rows(result["reweighting"]),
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


def measured_table(result: Result) -> Rows:
    """The run's measurements, under a header."""
    return measured_rows(result["measured"], ["stout" in table for table in result["fermions"]])


def _sign_rows(sign: Result | None) -> Rows:
    if sign is None:
        return []
    if not sign["count"]:
        return [("determinant's sign", "not yet found, and taken as positive")]
    if not sign["negative"]:
        return [("determinant's sign", f"positive on all {sign['count']} configurations")]
    counts = f"negative on {sign['negative']} of {sign['count']} configurations"
    return [("determinant's sign", f"{shown(sign)}; {counts}")]


def _factor_rows(factors: Result | None) -> Rows:
    if factors is None:
        return []
    words = f"measured on {factors['count']} configurations, which alone count in the averages"
    if factors["spread"] is not None:
        words += f"; it varies by {factors['spread']:.2g} of its mean"
    return [("reweighting factor", words)]


def _labelled(rows: Rows) -> str:
    return "\n".join(f"{label:<24}{text}".rstrip() for label, text in rows)


def _progress(result: Result) -> str:
    text = f"{result['trajectories']} of {result['target']}"
    if result["seconds_left"]:
        text += f", about {duration(result['seconds_left'])} left"
    if result["thermalisation"]["drifts"]:
        return f"{text}; still thermalising"
    if result["thermalise"]:
        found = ", in which the plaquette drifts" * (
            result["thermalisation"]["source"] == "plaquette"
        )
        text += f"; averages leave out the first {result['thermalise']}{found}"
    return text


def _reversibility(found: Result) -> str:
    if not found["checks"]:
        return "not checked in this run"
    text = f"{found['checks'] - len(found['failed'])} of {found['checks']} checks passed"
    if None in (found["delta_h"], found["link"]):
        return text
    return f"{text}; H was off by at most {found['delta_h']:.1e}, a link by {found['link']:.1e}"


def _prediction_rows(found: Result | None) -> Rows:
    if found is None or not found["trajectories"]:
        return []
    rows: Rows = [
        ("tuner's prediction", f"compared with the last {found['trajectories']} trajectories")
    ]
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
        f"{force}: "
        + ", ".join(f"{name} in {count} trajectories" for name, count in counts.items())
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
        (key.replace("_", " "), seconds[key], ", included in the times above")
        for key in ("halo_waits", "reductions")
    ]
    return [
        (f"    {label}", f"{time / total:6.1%}  {time:.3g} s{note}") for label, time, note in parts
    ]


def _term(term: Result, several_species: bool) -> str:
    if term["species"] is None:
        return ""
    return f", {term['kind']}" + (f" of species {term['species']}" if several_species else "")
