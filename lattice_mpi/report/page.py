"""The report: one HTML page that needs no other file, no network and no script. Serial."""

import base64
import io
from html import escape
from pathlib import Path

from lattice_mpi import __version__
from lattice_mpi.report import text
from lattice_mpi.report.cost_figures import cost_plots
from lattice_mpi.report.fit_figures import comparison_plots, fit_plots, history_plots
from lattice_mpi.report.plots import Plot
from lattice_mpi.settings.text import write_text
from lattice_mpi.tuning.results.run_file import lines_to_paste
from lattice_mpi.tuning.search.tuner import Tuning

FORMAT_VERSION = 1
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; margin: 0 auto;
  max-width: 72rem; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; margin-bottom: .25rem; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe0; }
h3 { font-size: 1rem; margin: 0 0 .4rem; }
.grid { display: grid; gap: 1.2rem 1.6rem;
  grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)); }
.grid.pair { grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); }
figure { margin: 0; } img { width: 100%; height: auto; }
figcaption, .quiet { font-size: .85rem; color: #515d68; }
pre { background: #f2f5f7; padding: .8rem; margin: 0; overflow-x: auto; user-select: all; }
.scroll { overflow-x: auto; margin: 1rem 0; }
.scroll td, .scroll th { white-space: nowrap; border-bottom: 1px solid #e6eaed; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .2rem 1rem .2rem 0; }
th { white-space: nowrap; }
.warnings { background: #fff5e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem; }
"""


def write_report(tuning: Tuning, result: text.Result, page: Path | None, pdfs: Path | None) -> None:
    """Write the page, its figures as PDF files in a folder, or both."""
    sections = {
        "Variances and fits": fit_plots(tuning.model),
        "Cost": cost_plots(tuning),
        "Prediction against measurement": comparison_plots(result),
        "Histories": history_plots(tuning.model),
    }
    if page is not None:
        write_text(page, _page(tuning, result, sections), overwrite=True)
    if pdfs is not None:
        pdfs.mkdir(parents=True, exist_ok=True)
        for plot in (plot for plots in sections.values() for plot in plots):
            plot.figure.savefig(pdfs / f"{plot.name}.pdf")


def _page(tuning: Tuning, result: text.Result, sections: dict[str, list[Plot]]) -> str:
    title = escape(text.headline(result))
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(value)}</td></tr>"
        for label, value in text.recommendation_rows(result)
    )
    body = [
        f'<h1>{title}</h1><p class="quiet">{escape(_theory(tuning))}</p>',
        f'<div class="grid pair"><div><h3>Recommendation</h3><table>{rows}</table></div>',
        f"<div><h3>For the run file</h3><pre>{escape(lines_to_paste(tuning.point))}</pre></div>",
        "</div>",
        _list(result["warnings"], "warnings"),
        _table(text.freedom_rows(result)) if len(result["freedoms"]) > 1 else "",
    ]
    tables = {
        "Variances and fits": _list(result["notes"], "quiet"),
        "Prediction against measurement": _table(_run_rows(result)),
    }
    for heading, plots in sections.items():
        if plots:
            figures = "\n".join(map(_figure, plots))
            body.append(
                f'<h2>{heading}</h2><div class="grid">{figures}</div>{tables.get(heading, "")}'
            )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="generator" content="lattice-mpi {__version__}, report {FORMAT_VERSION}">',
            f"<title>{title}</title><style>{STYLE}</style></head><body>",
            *body,
            "</body></html>\n",
        ]
    )


def _theory(tuning: Tuning) -> str:
    model, theory = tuning.model, tuning.model.theory
    words = [theory.group] + ([f"β = {theory.beta:g}"] if theory.beta is not None else [])
    if model.mass is not None:
        words.append(f"{theory.flavours} {theory.representation} flavours")
    rows = sum(len(run.chain) for run in model.runs if not run.chain.is_probe)
    return f"{', '.join(words)}; from {rows} trajectories. In 0.81(2), 0.02 is the error."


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


def _table(rows: text.Rows) -> str:
    lines = [
        f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>"
        for tag, part in (("th", rows[:1]), ("td", rows[1:]))
        for row in part
    ]
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _list(items: list[str], style: str) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{entries}</ul>' if items else ""


def _figure(plot: Plot) -> str:
    image = io.BytesIO()
    plot.figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    caption = escape(plot.caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
