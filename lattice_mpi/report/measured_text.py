"""The averages of measurements as a table, for `status` and for `measure`. Serial."""

from lattice_mpi.analysis.diagnosis import MASS_NAMES
from lattice_mpi.report.text import Result, Rows, aligned, shown


def describe_averages(averages: Result) -> str:
    """What `measure` prints after its fields."""
    header, *rows = measured_rows(averages, smeared=[False] * len(averages["fermions"]))
    rows.insert(0, ("plaquette", shown(averages["plaquette"]), "", "", why(averages["plaquette"])))
    table = aligned([(name, value, note) for name, value, _, _, note in (header, *rows)])
    return f"averages over {averages['count']} fields, in lattice units\n{table}"


def measured_heading(measured: Result) -> str:
    """What the table of `measured_rows` holds."""
    return (
        f"{measured['count']} measurements, in lattice units; τ is the autocorrelation time in "
        "trajectories"
    )


def measured_rows(measured: Result, smeared: list[bool]) -> Rows:
    """Each quantity that was measured, under a header. `smeared` has an entry for each species."""

    def row(name: str, quantity: Result, note: str = "") -> Rows:
        """One, or none if it was not measured."""
        if quantity["value"] is None:
            return []
        partly = f"{quantity['count']} values" if quantity["count"] != measured["count"] else ""
        notes = "; ".join(filter(None, (note, partly, why(quantity))))
        time, cost = shown(quantity["autocorrelation_time"]), sample_cost(quantity["sample_cost"])
        return [(name, shown(quantity), time, cost, notes)]

    def species_rows(species: Result, is_smeared: bool) -> Rows:
        rows: Rows = []
        for key, name in MASS_NAMES.items():
            fit = species[key]
            if fit["value"] is None:
                rows += [(name, "none", "", "", _without_mass(fit))] * bool(fit["effective"])
                continue
            note = "fitted on t = {} to {}".format(*fit["window"])
            rows += row(name, fit, note + f"; m_PS L {shown(species['m_ps_l'])}" * (key == "m_ps"))
            if key == "m_pcac":
                rows += row("  corrected", species["m_pcac_corrected"], "times m_PS / sinh m_PS")
        for end, extreme in (("lowest", "least"), ("highest", "greatest")):
            if (eigenvalue := species[f"{end}_eigenvalue"])["count"]:
                rows += row(f"{end} eigenvalue", eigenvalue, f"{extreme} {eigenvalue[extreme]:.4g}")
        return rows + row("smeared plaquette", species["smeared_plaquette"]) * is_smeared

    rows: Rows = [("", "value", "τ", "cost to decorrelate", "")]
    if measured["flow_time"] is not None:
        for scale in ("t0", "w0"):
            note = f"reference {measured[scale]['reference']:.4g}"
            rows += row(scale, measured[scale], note) or [(scale, "not reached", "", "", note)]
        note = f"at flow time {measured['flow_time']:g}"
        rows += row("Q", measured["q"], note) + row("Q²", measured["q_squared"], note)
    rows += row("rectangle", measured["rectangle"])
    for name, loop in measured["polyakov"].items():
        rows += row(f"Polyakov loop, {name}", loop["re"], f"real part; |P| {shown(loop['abs'])}")
    for number, species in enumerate(measured["fermions"], start=1):
        own = species_rows(species, smeared[number - 1])
        if own and len(measured["fermions"]) > 1:
            own = [(f"species {number}", "", "", "", ""), *((f"  {a}", *b) for a, *b in own)]
        rows += own
    return rows


def why(estimate: Result) -> str:
    """The reason that an estimate lacks its error, or its value too; empty if it has both."""
    reason = estimate.get("reason", "")
    return f"no error: {reason}" if reason and estimate["value"] is not None else reason


def sample_cost(cost: Result) -> str:
    seconds, mvm = cost["seconds"]["value"], cost["mvm"]["value"]
    if seconds is None:
        return "unknown"
    return duration(seconds) + (f", {mvm:,.0f} MVMs" if mvm else "")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def _without_mass(fit: Result) -> str:
    last = fit["last_effective"]
    return f"the last effective mass, at t = {last['t']:g}, is {shown(last)}" if last else ""
