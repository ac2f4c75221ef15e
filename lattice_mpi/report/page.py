"""The report: one HTML page that needs no other file, no network and no script. Serial."""

from html import escape
from pathlib import Path

from lattice_mpi.errors import explaining_write_errors
from lattice_mpi.files import write_text
from lattice_mpi.interop.grid.output import grid_text
from lattice_mpi.report import html, text
from lattice_mpi.report.cost_figures import cost_plots
from lattice_mpi.report.fit_figures import comparison_plots, fit_plots, history_plots
from lattice_mpi.report.own_files import FIGURE_CREATOR, refuse_foreign_figure
from lattice_mpi.report.plots import Plot
from lattice_mpi.settings.model import ForceSolvers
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
        "Variances and fits": fit_plots(tuning.model),
        "Cost": cost_plots(tuning),
        "Prediction against measurement": comparison_plots(result),
        "Histories": history_plots(tuning.model),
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
    title = text.headline(result)
    rows = html.labelled(text.recommendation_rows(result))
    pasted = escape(lines_to_paste(tuning.point, tuning.model.theory, forces))
    body = [
        f'<h1>{escape(title)}</h1><p class="quiet">{escape(_theory(tuning))}</p>',
        f'<div class="grid pair"><div><h3>Recommendation</h3>{rows}</div>',
        f"<div><h3>For the run file</h3><pre>{pasted}</pre></div>",
        "</div>",
        _for_grid(result),
        html.bullets(result["warnings"], "warnings"),
        html.table(text.alternative_rows(result)) if result["alternatives"] else "",
        html.table(text.freedom_rows(result)) if len(result["freedoms"]) > 1 else "",
    ]
    tables = {
        "Variances and fits": html.bullets(result["notes"], "quiet"),
        "Prediction against measurement": html.table(_run_rows(result)),
    }
    body += [html.gallery(name, plots, tables.get(name, "")) for name, plots in sections.items()]
    return html.document(title, body)


def _for_grid(result: text.Result) -> str:
    if "grid" not in result:
        return ""
    return f"<h3>In Grid's conventions</h3><pre>{escape(grid_text(result['grid']))}</pre>"


def _theory(tuning: Tuning) -> str:
    model, theory = tuning.model, tuning.model.theory
    words = [theory.group] + ([f"β = {theory.beta:g}"] if theory.beta is not None else [])
    words += [f"{x.flavours:g} {x.representation} flavours" for x in theory.fermions]
    rows = sum(len(run.chain) for run in model.runs if not run.chain.is_probe)
    return f"{', '.join(words)}; from {rows} trajectories. 0.81(2) means 0.81 ± 0.02."


def _run_rows(result: text.Result) -> text.Rows:
    rows: text.Rows = [
        ("run", "mass", "parameters", "rows", "acceptance", "predicted", "cost", "predicted")
    ]
    for runs, remark in ((result["verification"], " (outside the fit)"), (result["runs"], "")):
        for run in runs:
            mass = "" if run["mass"] is None else f"{run['mass']:g}"
            values = [
                text.shown(run[side][key])
                for key in ("acceptance", "cost")
                for side in ("measured", "predicted")
            ]
            labels = (run["run"] + remark, mass, text.parameters(run), str(run["trajectories"]))
            rows.append((*labels, *values))
    return rows
