"""Draw the eleven figures of Popovic et al. from the results of inputs/paper, and check the paper's claims."""

from __future__ import annotations

import itertools

import numpy as np
from drawing import MEAN, TIME, TRIANGLES, VARIANCE, Folder, curve, draw_all, ohmic, panels
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_claims import claims
from xarray import Dataset

from hpcheat import theory

STATES = {
    "left": (r"$|\leftarrow\rangle$", -0.5),
    "up": (r"$|\uparrow\rangle$", 0.0),
    "right": (r"$|\rightarrow\rangle$", 0.5),
}
FOR_EVER = r"$t\to\infty$"


def label(alpha: float, temperature: float) -> str:
    return rf"$\alpha$ = {alpha:g}, $T$ = {temperature:g}"


def _with_exact(panel: Axes, data: Dataset, order: int, alpha: float, temperature: float, colour: str) -> None:
    t = np.r_[0, 0.1, 0.2, 0.35, np.arange(0.5, 5.1, 0.5)]
    curve(panel, data, ("mean", "variance")[order - 1], color=colour, label=label(alpha, temperature))
    panel.plot(t, theory.independent_boson_cumulant(ohmic(alpha, temperature), order, t), color=colour, **TRIANGLES)


def independent_boson_mean(results: Folder) -> Figure:
    figure, (panel,) = panels((TIME, MEAN))
    for k, alpha in enumerate((0.1, 0.5, 1, 1.5)):
        _with_exact(panel, results("ib_mean", alpha=alpha), 1, alpha, 5, f"C{k}")
    panel.plot([], [], color="k", label="exact", **TRIANGLES)
    panel.set_ylim(-0.3, 10.5)
    panel.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")
    return figure


def independent_boson_variance(results: Folder) -> Figure:
    figure, (strong, weak) = panels((TIME, VARIANCE), (TIME, VARIANCE))
    for k, (panel, alpha, temperature) in enumerate([(strong, 1.5, 1), (weak, 0.1, 1), (weak, 0.1, 0.1)]):
        _with_exact(panel, results("ib_variance", alpha=alpha, temperature=temperature), 2, alpha, temperature, f"C{k}")
    for panel in (strong, weak):
        panel.plot([], [], color="k", label="exact", **TRIANGLES)
    return figure


def high_temperature_heat(results: Folder) -> Figure:
    figure, both = panels((TIME, MEAN), (TIME, MEAN))
    for panel, cutoff in zip(both, (5, 50), strict=True):
        for k, (state, (name, energy)) in enumerate(STATES.items()):
            curve(panel, results("high_temperature", state=state, cutoff=cutoff), "mean", color=f"C{k}", label=name)
            panel.axhline(theory.additive_heat(ohmic(0.1, 5, cutoff), 1, energy), color=f"C{k}", ls="--", lw=0.9)
        panel.plot([], [], "k--", lw=0.9, label="additive")
        panel.set_title(rf"$\omega_c$ = {cutoff}", fontsize=10)
    both[0].legend(frameon=False, fontsize=8, ncols=4, loc=(0.18, 0.25), columnspacing=1)
    return figure


def spin_relaxation(results: Folder) -> Figure:
    figure, (panel,) = panels((TIME, r"$\langle S_x\rangle$"))
    for k, (state, (name, _)) in enumerate(STATES.items()):
        data = results("high_temperature", "thermodynamics", state=state, cutoff=5)
        curve(panel, data, "sx", color=f"C{k}", label=name)
        panel.plot(
            data.t, theory.born_markov(ohmic(0.1, 5), data.t, initial_state=state)[0], "-.", color=f"C{k}", lw=0.9
        )
    panel.plot([], [], "k-.", lw=0.9, label="Born-Markov")
    return figure


def low_temperature_heat(results: Folder) -> Figure:
    figure, (main,) = panels((TIME, MEAN))
    inset = main.inset_axes((0.56, 0.1, 0.4, 0.36), xlim=(0, 5))
    for panel, alpha, temperature, colour, style in (
        (main, 0.1, 1, "C1", "-"),
        (main, 0.1, 0.1, "m", "-."),
        (inset, 1.5, 1, "C0", "-"),
    ):
        curve(
            panel,
            results("low_temperature", alpha=alpha, temperature=temperature),
            "mean",
            color=colour,
            ls=style,
            label=label(alpha, temperature),
        )
        panel.axhline(theory.additive_heat(ohmic(alpha, temperature)), color=colour, ls="--", lw=0.9)
    main.plot([], [], "k--", lw=0.9, label="additive")
    main.legend(frameon=False, fontsize=8, loc=(0.1, 0.1))
    inset.legend(frameon=False, fontsize=7, loc="lower right")
    inset.tick_params(direction="in", labelsize=7)
    return figure


def energy_change(results: Folder) -> Figure:
    figure, (panel,) = panels((TIME, r"$\Delta U$"))
    for alpha, temperature, colour, style in ((1.5, 1, "C0", "-"), (0.1, 1, "C1", "-"), (0.1, 0.1, "m", "-.")):
        data = results("low_temperature", "thermodynamics", alpha=alpha, temperature=temperature)
        curve(panel, data, "energy_change", color=colour, ls=style, label=label(alpha, temperature))
        if alpha == 0.1:
            panel.axhline(-np.tanh(0.5 / temperature) / 2, color=colour, ls="--", lw=0.9)
    panel.plot([], [], "k--", lw=0.9, label="Markovian limit")
    panel.legend(frameon=False, fontsize=8, loc=(0.55, 0.2))
    return figure


def heat_against_coupling(results: Folder) -> Figure:
    figure, (panel,) = panels((r"coupling $\alpha$", MEAN + " at $t$ = 100"))
    data, alphas = results("coupling", t=100), np.linspace(0.005, 1.5, 150)
    panel.errorbar(data["bath.alpha"], data["mean"], data.mean_error, fmt="o", mfc="none", label="path integral")
    panel.plot(
        alphas, [theory.additive_heat(ohmic(alpha, 0.1)) for alpha in alphas], "-.", label=f"additive, {FOR_EVER}"
    )
    found = [theory.silbey_harris(ohmic(alpha, 0.1)) for alpha in alphas]
    heat, tunnels = np.array([state.heat for state in found]), np.array([state.tunnelling > 0 for state in found])
    panel.plot(alphas[tunnels], heat[tunnels], "C2", lw=1, label=f"variational, {FOR_EVER}")
    panel.plot(alphas[~tunnels], heat[~tunnels], "C2", lw=1)  # another branch, to which it jumps
    return figure


def variance_against_temperature(results: Folder) -> Figure:
    figure, (panel,) = panels(("temperature $T$", VARIANCE + " at $t$ = 60"))
    for alpha in (0.1, 1.5):
        curve(
            panel,
            results("fluctuations", alpha=alpha, t=60),
            "variance",
            marker="o",
            ms=3,
            label=rf"$\alpha$ = {alpha}",
        )
    panel.axvspan(0.05, 0.4, color="0.9", zorder=0, label="beyond the paper")
    panel.set(xscale="log", yscale="log")
    panel.legend(frameon=False, fontsize=8, loc=(0.37, 0.76))
    return figure


def fdr_ratio(results: Folder) -> Figure:
    figure, (panel,) = panels(("temperature $T$", VARIANCE + r"$/\,T$" + MEAN + " at $t$ = 60"))
    for alpha, style in ((0.1, "-."), (1.5, "-")):
        curve(panel, data := results("fluctuations", alpha=alpha, t=60), "fdr", ls=style, label=rf"$\alpha$ = {alpha}")
    temperatures = data["bath.temperature"].values
    exact = [
        theory.independent_boson_cumulant(ohmic(1, temperature), 2, np.inf) / (5 * temperature)
        for temperature in temperatures
    ]
    panel.plot(temperatures, exact, color="k", label=f"independent boson, {FOR_EVER}", **TRIANGLES)
    panel.axhline(2, color="k", ls="--", lw=0.9, label="fluctuation-dissipation relation")
    panel.axvspan(0.05, 0.4, color="0.9", zorder=0, label="beyond the paper")
    panel.set(xscale="log", yscale="log")
    panel.set_yticks(ticks := [2, 5, 10, 20, 50, 100], map(str, ticks))
    return figure


def characteristic_function(results: Folder) -> Figure:
    figure, four = panels(*[("counting field $u$", r"$\chi(u)$")] * 4, columns=2)
    for panel, (model, reach) in zip(
        four, itertools.product(("independent boson", "spin boson"), (3, 20)), strict=True
    ):
        for t, colour in ((1, "C0"), (10, "purple")):
            data = results("chi_sb", "chi", end=t, t=t) if model == "spin boson" else results("chi_ib", "chi", t=t)
            for part, style in (("re", "--"), ("im", "-")):
                curve(panel, data.sel(u=slice(reach)), part, color=colour, ls=style, label=f"{part.title()}, $t$ = {t}")
        panel.set_title(model + ", beyond the paper" * (reach > 3), fontsize=10)
    figure.legend(*four[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def memory_depth(results: Folder) -> Figure:
    figure, both = panels(*(("memory depth $K$", name + " at $t$ = 5") for name in (MEAN, VARIANCE)))
    for order, (panel, name) in enumerate(zip(both, ("mean", "variance"), strict=True), 1):
        for k, (alpha, temperature) in enumerate([(0.1, 0.1), (0.1, 1), (0.1, 5), (1.5, 1), (1.5, 5)]):
            data = results("memory", alpha=alpha, temperature=temperature, t=5)
            panel.plot(
                data["numerics.memory_steps"],
                data[name],
                "o-",
                ms=7 - k,
                mfc="none",
                lw=1,
                color=f"C{k}",
                label=label(alpha, temperature) * (order == 1),
            )
            exact = float(theory.independent_boson_cumulant(ohmic(alpha, temperature), order, 5))
            panel.axhline(exact, color="k", ls="--", lw=0.7, zorder=0)
        panel.set_yscale("log")
    both[0].plot([], [], "k--", lw=0.7, label="exact")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return figure


FIGURES = [
    independent_boson_mean,
    independent_boson_variance,
    high_temperature_heat,
    spin_relaxation,
    low_temperature_heat,
    energy_change,
    heat_against_coupling,
    variance_against_temperature,
    fdr_ratio,
    characteristic_function,
    memory_depth,
]

if __name__ == "__main__":
    folder, _ = draw_all({f"{k:02}_{draw.__name__}": draw for k, draw in enumerate(FIGURES, 1)}, __doc__)
    for claim, value in claims(folder):
        print(f"{claim}: {value}")
