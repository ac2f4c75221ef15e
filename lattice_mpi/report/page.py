"""The report: one HTML page that needs no other file, no network and no script. Serial."""

from html import escape
from pathlib import Path

from lattice_mpi.errors import explaining_write_errors
from lattice_mpi.files import write_text
from lattice_mpi.interop.grid.output import grid_text
from lattice_mpi.report import html, text
from lattice_mpi.report.cost_figures import cost_against_mu, cost_maps
from lattice_mpi.report.fit_figures import comparison_plots, fit_plots, history_plots
from lattice_mpi.report.own_files import FIGURE_CREATOR, refuse_foreign_figure
from lattice_mpi.report.plots import Plot
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.model import ForceSolvers
from lattice_mpi.settings.writer import format_value
from lattice_mpi.tuning.results.run_file import lines_to_paste
from lattice_mpi.tuning.search.tuner import Tuning


def write_report(
    tuning: Tuning,
    result: text.Result,
    forces: ForceSolvers,
    page: Path | None,
    pdfs: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Write the page, its figures as PDF files in a folder, or both.

    `forces` is the `solver.forces` that the prediction holds for.
    """
    sections = {
        "lead": cost_against_mu(tuning) + comparison_plots(result),
        "maps": cost_maps(tuning),
        "fits": fit_plots(tuning.model),
        "histories": history_plots(tuning.model),
    }
    if page is not None:
        write_text(page, _page(tuning, result, forces, sections), overwrite=True)
    if pdfs is not None:
        files = {pdfs / f"{plot.name}.pdf": plot for plots in sections.values() for plot in plots}
        for path in files:
            refuse_foreign_figure(path, overwrite)
        for path, plot in files.items():
            with explaining_write_errors(path):
                pdfs.mkdir(parents=True, exist_ok=True)
                plot.figure.savefig(path, metadata={"Creator": FIGURE_CREATOR})


def _page(
    tuning: Tuning, result: text.Result, forces: ForceSolvers, sections: dict[str, list[Plot]]
) -> str:
    title, model = text.headline(result), tuning.model
    figures = {name: html.gallery(plots) for name, plots in sections.items()}
    answer = html.labelled(text.recommendation_rows(result))
    pasted = escape(lines_to_paste(tuning.point, model.theory, forces))
    count = sum(len(run.chain) for run in model.runs if not run.chain.is_probe)
    verified, fitted = (_run_table(result[key]) for key in ("verification", "runs"))
    others = [html.table(text.alternative_rows(result))] if result["alternatives"] else []
    others += [html.table(text.freedom_rows(result))] if len(result["freedoms"]) > 1 else []
    notes = html.bullets(result["notes"], "quiet")
    body = [
        f"<h1>{escape(title)}</h1>",
        f'<p class="quiet">From {count} trajectories. 0.81(2) means 0.81 ± 0.02.</p>',
        html.section("Theory", html.labelled(_theory_rows(tuning))),
        html.section(
            "Recommendation",
            f'<div class="grid pair"><div>{answer}</div>',
            f"<div><h3>For the run file</h3><pre>{pasted}</pre></div></div>",
            _for_grid(result),
            html.bullets(result["warnings"], "warnings"),
        ),
        html.section("Prediction against measurement", figures["lead"], verified),
        html.section("Other settings", *others, figures["maps"], folded=True),
        html.section("Runs in the fit", fitted, figures["histories"], folded=True),
        html.section("Fits", _fit_table(result), figures["fits"], notes, folded=True),
    ]
    return html.document(title, body)


def _for_grid(result: text.Result) -> str:
    if "grid" not in result:
        return ""
    return f"<h3>In Grid's conventions</h3><pre>{escape(grid_text(result['grid']))}</pre>"


def _theory_rows(tuning: Tuning) -> text.Rows:
    theory = tuning.model.theory.with_species(mass=tuning.model.mass)
    action = plain(theory.action)
    loops = f"{action['gauge'].title()} action" if "gauge" in action else f"c1 = {theory.c1}"
    coupling = [] if theory.beta is None else [f"β = {theory.beta}"]
    terms = [f"term {name}" for name, _ in theory.terms]
    further = [f"{word} {format_value(value)}" for word, value in theory.further]
    rows: text.Rows = [
        ("gauge field", ", ".join([theory.group, loops, *coupling, *further, *terms]))
    ]
    for number, species in enumerate(theory.fermions, start=1):
        rows.append((f"species {number}", text.species_words(plain(species, brief=True))))
    return rows + [("fermions in time", action["time_boundary"])] * bool(theory.fermions)


def _run_table(runs: list[text.Result]) -> str:
    sides = [(key, side) for key in ("acceptance", "cost") for side in ("predicted", "measured")]
    header = "run", "quarks", "parameters", "trajectories"
    rows: text.Rows = [(*header, *(f"{side} {key}" for key, side in sides), "verdict")]
    for run in runs:
        mass = "" if run["mass"] is None else text.mass_words(run["mass"])
        labels = run["run"], mass, text.parameters(run), str(run["trajectories"])
        rows.append((*labels, *(text.shown(run[side][key]) for key, side in sides), run["verdict"]))
    return html.table(rows) if runs else ""


def _fit_table(result: text.Result) -> str:
    rows: text.Rows = [("quantity", "form", "χ²", "degrees of freedom")]
    for name, fit in result["fits"].items():
        rows.append((name, fit["form"], f"{fit['chi2']:.1f}", f"{fit['dof']:.1f}"))
    return html.table(rows)
