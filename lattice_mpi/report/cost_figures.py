"""Figures of the cost around the recommendation. Serial."""

from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from lattice_mpi.report.plots import Plot, add_legend, colour, new_axes
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.search.space import measured_mu
from lattice_mpi.tuning.search.tuner import NEAR_MINIMUM, Tuning

RELATIVE_COSTS = (0.5, 1.0, 1.05, 1.1, 1.25, 1.5, 2, 3)
ACCEPTANCES = (0.5, 0.75, 0.9, 0.97)


def cost_plots(tuning: Tuning) -> list[Plot]:
    """The cost against each Hasenbusch mass, and maps of it against the steps."""
    point, plots = tuning.point, []
    depth = len(point.steps)
    if any(values.size > 1 for values in tuning.search.space.mu):
        plots.append(_profile(tuning))
    if tuning.tuned_masses and len(_measured_mu(tuning)) > 1 and tuning.model.family != "rescaled":
        plots += [cost_map(tuning, None, level) for level in range(min(depth, 2))]
    if depth > 1:
        plots.append(cost_map(tuning, 0, depth - 1))
    return plots


def _measured_mu(tuning: Tuning) -> list[float]:
    return measured_mu(tuning.model, tuning.point.arrangement, tuning.model.theory.tuned)


def _profile(tuning: Tuning) -> Plot:
    figure, axes = new_axes("μ", "cost / minimum", log="x")
    least, masses = tuning.model.predict(tuning.point).cost, tuning.point.mu
    for which, mu in enumerate(masses):
        values, costs = tuning.search.profile(tuning.point, which)
        owners = tuning.point.arrangement.owners
        label = f"mass {owners[:which].count(owners[which]) + 1}" if len(masses) > 1 else ""
        label += f" of species {owners[which] + 1}" if len(set(owners)) > 1 else ""
        axes.plot(values, costs / least, color=colour(which), label=label or None)
        axes.plot(mu, 1, "*", color=colour(which), ms=12)
    axes.axhline(NEAR_MINIMUM, color="grey", lw=0.8, ls=":")
    add_legend(axes)
    caption = "The cost with the best steps for each μ. The dotted line is 5% above the minimum."
    return Plot("cost-profile", caption, figure)


def cost_map(tuning: Tuning, across: int | None, up: int) -> Plot:
    """The cost against two levels' steps; `across` = None takes the heaviest Hasenbusch mass."""
    model, point = tuning.model, tuning.point
    steps, y = list(point.steps), _step_range(point, up)
    steps[up] = y[:, None]
    if across is None:
        measured, (*lighter, which), mu = _measured_mu(tuning), tuning.tuned_masses, list(point.mu)
        x_name, x_best = "μ", mu[which]
        low = 1.1 * mu[lighter[-1]] if lighter else measured[0]
        x = mu[which] = np.geomspace(min(low, x_best), max(measured[-1], x_best), 70)
        grid = replace(point, mu=tuple(mu), steps=tuple(steps))
    else:
        x = steps[across] = _step_range(point, across)
        grid = replace(point, steps=tuple(steps))
        x_name, x_best = _step_name(point, across), point.steps[across]
    prediction, y_name = model.predict(grid), _step_name(point, up)
    shape = (y.size, x.size)
    relative = np.broadcast_to(prediction.cost / model.predict(point).cost, shape)
    acceptance = np.broadcast_to(prediction.acceptance, shape)

    figure, axes = new_axes(x_name, y_name, log="x" if across is None else "")
    filled = axes.contourf(x, y, relative, RELATIVE_COSTS, cmap="YlGnBu", extend="max", alpha=0.8)
    figure.colorbar(filled, label="cost / recommended", format="%g")
    if crossed := [level for level in ACCEPTANCES if acceptance.min() < level < acceptance.max()]:
        lines = axes.contour(x, y, acceptance, crossed, colors="black", linewidths=0.9)
        axes.clabel(lines, fmt="%g", fontsize="small")
    axes.plot(x_best, point.steps[up], "*", color=colour(1), ms=13, mec="white", clip_on=False)
    for axis in (axes.yaxis,) if across is None else (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    caption = (
        f"The cost against {x_name} and {y_name}, with lines of equal acceptance. The star is the "
        "recommendation; only whole steps can be run."
    )
    return Plot(f"cost-{'mu' if across is None else f'level{across}'}-level{up}", caption, figure)


def _step_range(point: Point, level: int) -> np.ndarray:
    steps = point.steps[level]
    return np.linspace(max(1, steps // 2), 2 * steps + 2, 60)


def _step_name(point: Point, level: int) -> str:
    if level == 0:
        return "n"
    if level == len(point.steps) - 1:
        return "k"
    return "m" if level == 1 else f"steps of level {level}"
