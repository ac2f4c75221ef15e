"""Figures of the data: the fits, prediction against measurement, and histories. Serial."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lattice_mpi.report.plots import Plot, add_legend, colour, new_axes
from lattice_mpi.report.text import UNITS
from lattice_mpi.statistics.replicas import EVERY, errors
from lattice_mpi.tuning.model.curves import Curve, Datum
from lattice_mpi.tuning.model.model import Model

MOST_HISTORY_POINTS = 3000
LONGEST_LOG_ERROR = 2.0


def fit_plots(model: Model) -> list[Plot]:
    """Each fitted quantity against the Hasenbusch mass."""
    return [_fit_plot(name, curve) for name, curve in model.curves.items()]


def _fit_plot(name: str, curve: Curve) -> Plot:
    spread = np.ptp([datum.value[0] for datum in curve.data])
    figure, axes = new_axes("μ", name, log="y" if spread > 2 else "")
    groups: dict[tuple[float, float], list[Datum]] = {}
    for datum in curve.data:
        light = 0.0 if datum.level.kind.is_determinant else datum.level.light
        groups.setdefault((datum.level.mass, light), []).append(datum)
    for index, ((mass, light), data) in enumerate(sorted(groups.items())):
        label = f"m₀ = {mass:g}" + (f", from μ = {light:g}" if light else "")
        _draw_group(axes, curve, data, colour(index), label if 1 < len(groups) < 8 else "")
    if not curve.data[0].level.kind.tuned:
        axes.set(xlabel="run", xticks=[])
    add_legend(axes)
    fit = curve.fit
    caption = f"{name}: {curve.form} form, χ² = {fit.chi2:.1f} for {fit.dof:.1f} degrees of freedom"
    if fit.scatter:
        caption += f"; {fit.scatter:.1%} was added to each error"
    if any(datum.indirect for datum in curve.data):
        caption += ". Open points are from a probe or from Var(|F|²), times a fitted factor"
    if "first" in fit.names:
        caption += ". Points are scaled to the step size of the last run"
    return Plot(re.sub(r"\W+", "-", name, flags=re.ASCII).strip("-").lower(), f"{caption}.", figure)


def _draw_group(axes: Axes, curve: Curve, data: list[Datum], shade: str, label: str) -> None:
    direct = [datum for datum in data if not datum.indirect]
    last = (direct or data)[-1].level
    factor = dict(zip(curve.fit.names, curve.fit.parameters[:, 0], strict=True)).get("indirect", 0)
    every = {id(datum): place for place, datum in enumerate(curve.data)}
    x = np.array([d.level.heavy if last.kind.tuned else every[id(d)] for d in data])
    for place, datum in zip(x, data, strict=True):
        moved = curve(
            replace(datum.level, spacing=last.spacing, evaluations=last.evaluations), 0
        ) / curve(datum.level, 0)
        value = np.exp(datum.value[0] - factor * datum.indirect) * moved
        face = "white" if datum.indirect else shade
        # The error is that of a logarithm, and a bar down to zero would flatten a logarithmic axis.
        reach = np.exp(np.minimum(errors(datum.value), LONGEST_LOG_ERROR))
        bar = np.reshape([value - value / reach, value * reach - value], (2, 1))
        axes.errorbar(place, value, bar, fmt="o", ms=4, c=shade, mfc=face)
    line = np.unique(x) if curve.form == "rescaled data" else np.linspace(x.min(), x.max(), 80)
    mu = line[:, None]
    level = replace(last, heavy=mu, light=mu if last.kind.is_determinant else last.light)
    values = curve(level if last.kind.tuned else last, EVERY) * np.ones_like(mu)
    axes.plot(line, values[:, 0], color=shade, lw=1.2, label=label or None)
    axes.fill_between(
        line, *np.quantile(values, [0.16, 0.84], axis=1), color=shade, alpha=0.2, lw=0
    )


def comparison_plots(result: dict[str, Any]) -> list[Plot]:
    """The predicted acceptance and cost of each run against the measured ones."""
    plots = []
    groups = {"in the fit": result["runs"], "outside the fit": result["verification"]}
    for key, name in (
        ("acceptance", "acceptance"),
        ("cost", f"cost, {UNITS[result['cost_unit']]}"),
    ):
        figure, axes = new_axes(f"measured {name}", f"predicted {name}")
        for index, (label, rows) in enumerate(groups.items()):
            sides = ("measured", "predicted")
            table = [[row[s][key][x] for s in sides for x in ("value", "error")] for row in rows]
            if table:
                x, x_error, y, y_error = np.array(table, dtype=float).T
                axes.errorbar(x, y, y_error, x_error, "o", ms=4, color=colour(index), label=label)
        if axes.has_data():
            limits = (*axes.get_xlim(), *axes.get_ylim())
            diagonal = (min(limits), max(limits))
            axes.plot(diagonal, diagonal, color="grey", lw=0.8, zorder=0)
            add_legend(axes)
            plots.append(
                Plot(f"predicted-{key}", f"Each run's {key}; on the line they agree.", figure)
            )
    return plots


def history_plots(model: Model) -> list[Plot]:
    """The plaquette and ΔH of the runs, one after another."""
    plots = []
    for column, label in (("plaquette", "plaquette"), ("delta_h", "ΔH")):
        series = [run.chain.columns[column] for run in model.runs if column in run.chain.columns]
        if not series:
            continue
        figure, axes = new_axes("trajectories in the fit", label)
        start, stride = 0, sum(map(len, series)) // MOST_HISTORY_POINTS + 1
        for index, column_values in enumerate(series):
            # Of each stride, keep the row farthest out, so that no spike is thinned away.
            values = np.where(np.isfinite(column_values), column_values, np.nan)
            rows = np.abs(values - np.nanmedian(values))[: len(values) // stride * stride]
            kept = rows.reshape(-1, stride).argmax(axis=1) + np.arange(0, rows.size, stride)
            axes.plot(start + kept, values[kept], lw=0.6, color=colour(index))
            start += len(values)
        caption = f"The {label} after thermalisation; the colour changes with the run."
        plots.append(Plot(f"history-{column.replace('_', '-')}", caption, figure))
    return plots
