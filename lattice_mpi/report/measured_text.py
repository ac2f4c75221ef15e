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

    def meson_rows(species: Result) -> Rows:
        rows: Rows = []
        for key, name in MASS_NAMES.items():
            fit = species[key]
            if fit["value"] is None:
                rows += [(name, "none", "", "", _without_mass(fit))] * bool(fit["effective"])
                continue
            note = "smeared, " * fit["smeared"] + "fitted on t = {} to {}".format(*fit["window"])
            note += f", p = {fit['p_value']:.2g}"
            rows += row(name, fit, note + f"; m_PS L {shown(species['m_ps_l'])}" * (key == "m_ps"))
            if key == "m_pcac":
                rows += row("  corrected", species["m_pcac_corrected"], "times m_PS / sinh m_PS")
        rows += row("f_PS", species["f_ps"], "bare; 130 MeV for the pion")
        return rows + row("m_PS/m_V", species["m_ps_over_m_v"]) + row("w0 m_PS", species["w0_m_ps"])

    def species_rows(species: Result, is_smeared: bool) -> Rows:
        rows = meson_rows(species) + row("condensate", species["condensate"])
        for end, extreme in (("lowest", "least"), ("highest", "greatest")):
            if (eigenvalue := species[f"{end}_eigenvalue"])["count"]:
                rows += row(f"{end} eigenvalue", eigenvalue, f"{extreme} {eigenvalue[extreme]:.4g}")
        return rows + row("smeared plaquette", species["smeared_plaquette"]) * is_smeared

    rows: Rows = [("", "value", "τ", "cost to decorrelate", "")]
    if measured["flow_time"] is not None:
        for scale in ("t0", "w0"):
            note = f"reference {measured[scale]['reference']:.4g}"
            rows += row(scale, measured[scale], note) or [(scale, "not reached", "", "", note)]
        rows += row("ξ", measured["xi"], "a_s/a_t; t0 and w0 are in units of a_s, masses of 1/a_t")
        note = f"at flow time {measured['flow_time']:g}"
        rows += row("Q", measured["q"], note) + row("Q²", measured["q_squared"], note)
        rows += row("χ_t", measured["chi_t"], "Q² over the volume")
    rows += row("rectangle", measured["rectangle"])
    for kind in ("spatial", "temporal"):
        rows += row(f"{kind} plaquette", measured[f"{kind}_plaquette"])
    for name, loop in measured["polyakov"].items():
        if not loop["abs"]["value"]:  # none winds round an open time
            continue
        size = f"|P| {shown(loop['abs'])}" + f"; χ_P {shown(loop['susceptibility'])}" * (
            name == "t"
        )
        rows += row(f"Polyakov loop, {name}", loop["re"], f"real part; {size}")
    for number, species in enumerate(measured["fermions"], start=1):
        own = species_rows(species, smeared[number - 1])
        rows += _under(f"species {number}", own) if len(measured["fermions"]) > 1 else own
    for pair in measured["mixed"]:
        rows += _under("species {} and {}".format(*pair["species"]), meson_rows(pair))
    for name, found in measured["observables"].items():
        each = (
            {f"{name}[{i}]": x for i, x in enumerate(found)}
            if isinstance(found, list)
            else {name: found}
        )
        rows += [(label, shown(x), "", "", why(x)) for label, x in each.items()]
    return rows


def _under(heading: str, rows: Rows) -> Rows:
    return (
        [(heading, "", "", "", ""), *((f"  {name}", *rest) for name, *rest in rows)] if rows else []
    )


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
