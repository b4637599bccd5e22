"""Draw the worked examples from the results of inputs/examples."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from drawing import MEAN, TIME, VARIANCE, Folder, curve, draw_all, panels
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from xarray import concat

import hpcheat

RAMP = "system.drive.0.table"


def valve(results: Folder) -> Figure:
    figure, both = panels(
        *((r"coupling $\alpha$ of the cold bath", name) for name in ("heat current", "noise")), columns=2
    )
    for panel, name in zip(both, ("current", "noise"), strict=True):
        curve(panel, results("valve", "steady"), name, marker="o", ms=4)
        panel.set(xscale="log", ylim=(0, None))
    return figure


def erasure(results: Folder) -> Figure:
    figure, (panel,) = panels(("heat $Q/T$", "$P(Q)$"))
    for k, duration in enumerate((5, 60)):
        chosen = {"system.drive.0.stop": duration, "t": 60}
        mean = float(results("erasure", **chosen)["mean"])
        change = float(results("erasure", "thermodynamics", **chosen).entropy_change)
        curve(
            panel,
            results("erasure", "distribution", **chosen),
            "density",
            color=f"C{k}",
            label=rf"ramp of {duration}: {MEAN} = {mean:.2f} $T$, $\Delta S$ = {change:.2f}",
        )
        panel.axvline(mean, ymax=0.6, color=f"C{k}", lw=1, ls=":", label="its mean")
    panel.axvline(math.log(2), ymax=0.6, color="k", lw=0.9, ls="--", label=r"Landauer's bound, $T\ln 2$")
    panel.set(xlim=(-3, 9), ylim=(0, 1.5 * panel.get_ylim()[1]))
    panel.legend(fontsize=8, frameon=False, loc="upper right")
    return figure


def quantum_dot(results: Folder) -> Figure:
    figure, both = panels(
        *((r"pulse area $/\pi$", name) for name in ("exciton population", f"heat {MEAN} (meV)")), columns=2
    )
    for panel, table, name in zip(both, ("observables", "cumulants"), ("exciton", "mean"), strict=True):
        curve(panel, results("quantum_dot", table, t=15), name)
    return figure


def mollow(results: Folder) -> Figure:
    figure, (light, heat) = panels(
        ("photon energy, from the laser's (meV)", "emission spectrum (ps)"),
        ("phonon energy (meV)", "heat current by mode (1/ps)"),
        columns=2,
    )
    for temperature in (4, 20):
        emitted = results("mollow", "spectrum", temperature=temperature, name="emission")
        curve(light, emitted.assign_coords(omega=-emitted.omega), "re", label=f"{temperature} K")
        curve(heat, results("mollow", "current_spectrum", temperature=temperature), "density", label=f"{temperature} K")
    light.set(yscale="log", ylim=(2e-3, 30))
    heat.set(yscale="log", ylim=(1e-5, 3e-2), xlim=(0, 3))
    return figure


def otto(results: Folder) -> Figure:
    figure, both = panels(
        *((r"coupling $\alpha$ of the hot bath", name) for name in ("power", "efficiency")), columns=2
    )
    for panel, name in zip(both, ("power", "efficiency"), strict=True):
        curve(panel, results("otto", "machine"), name, marker="o", ms=4, label="hpcheat" * (name == "efficiency"))
        panel.set(xscale="log", ylim=(0, None))
    both[1].axhline(1 - 1 / 1.8, color="k", lw=0.9, ls="--", label="Otto's, at weak coupling")
    both[1].set(ylim=(0, 0.5))
    return figure


def cooling_window(results: Folder) -> Figure:
    names = ("cooling power", "coefficient of performance")
    figure, (power, performance) = panels(*(("temperature of the cold bath", name) for name in names), columns=2)
    for k, temperature in enumerate((1.5, 4)):
        data = results("cooling_window", "machine", **{"baths.work.temperature": temperature})
        style = {"color": f"C{k}", "marker": "o", "ms": 4, "label": f"work bath at $T$ = {temperature}"}
        curve(power, data.assign(current_cold=-data.current_cold), "current_cold", **style)
        curve(performance, data, "efficiency", **style)
        edge = 1 / (3 - 2 / temperature)  # where the Boltzmann factors of the three transitions balance
        power.axvline(edge, color=f"C{k}", lw=0.9, ls=":", label="its window's edge at weak coupling")
    power.axhline(0, color="k", lw=0.5)
    power.legend(fontsize=8, loc="upper left", framealpha=1, edgecolor="none")
    performance.axhline(0.5, color="k", lw=0.9, ls="--", label="the ratio of the gaps")
    performance.set(ylim=(0, 0.55), xlim=power.get_xlim())
    return figure


def ramp_work(results: Folder) -> Figure:
    figure, (both, ratio) = panels(("work $W/T$", "density"), ("work $W/T$", r"$\ln P_F(W)/P_R(-W)$"), columns=2)
    forward, reverse = (results("ramp_work", "distribution", t=1).isel({RAMP: k}) for k in (0, 1))
    mirrored = reverse.isel(q=slice(None, None, -1)).assign_coords(q=forward.q)
    curve(both, forward, "density", label="forward, $P_F(W)$")
    curve(both, mirrored, "density", label="reverse, $P_R(-W)$")
    both.set(xlim=(-5, 5), ylim=(0, None))
    # The Gaussian window shifts the reverse distribution by σ²/T in Crooks' relation, and adds σ²/2T².
    broadening = (4.5 / float(results("ramp_work", "chi").u.max())) ** 2
    clear = forward.q[(forward.density > 0.01) & (mirrored.density > 0.01)].values
    shifted = CubicSpline(mirrored.q, mirrored.density)(clear + broadening)
    logarithm = np.log(forward.density.sel(q=clear).values / shifted) - broadening / 2
    change = -np.log(trapezoid(forward.density * np.exp(-forward.q) * (abs(forward.q) < 5), forward.q)) + broadening / 2
    ratio.plot(clear, logarithm, "o", ms=3, label="from the two distributions")
    label = rf"$(W - \Delta F)/T$, with Jarzynski's $\Delta F$ = {change:.2f} $T$"
    ratio.plot(clear, clear - change, "k", lw=0.9, label=label)
    return figure


def dot_engine(results: Folder) -> Figure:
    figure, (panel,) = panels((r"efficiency $/\,\eta_C$", r"electrical power $/\,\Gamma$"))
    for gamma in (0.02, 0.1, 0.3):
        data = results("dot_engine", "machine", **{"parameters.Gamma": gamma})
        x, y = data.efficiency / data.carnot, data.electrical_power / gamma
        bars = data.electrical_power_error / gamma, data.efficiency_error / data.carnot
        panel.errorbar(x, y, *bars, marker="o", ms=4, lw=1.2, label=rf"$\Gamma$ = {gamma} $T_h$")
    panel.set(xlim=(0, 1), ylim=(0, None))
    return figure


def double_dot(results: Folder) -> Figure:
    figure, (panel,) = panels(("bias $V/T$", "uncertainty ratio"))
    for hopping in (0.02, 0.065, 0.2):
        data = results("double_dot", "steady", **{"parameters.hopping": hopping})
        ratio = data["parameters.V"] * data.noise / data.current  # the entropy production is V/T times the current
        error = ratio * (data.noise_error / data.noise + data.current_error / data.current)
        label = rf"hopping {hopping / 0.1:.2g} $\Gamma$"
        curve(panel, data.assign(ratio=ratio, ratio_error=error), "ratio", marker="o", ms=4, label=label)
    panel.axhline(2, color="k", lw=0.9, ls="--", label="the classical bound")
    panel.set(ylim=(1.5, 3))
    return figure


def blockade(results: Folder) -> Figure:
    figure, both = panels(("bias $V$", r"current $/\,\Gamma$"), ("bias $V$", "Fano factor"), columns=2)
    styles: dict[str, dict[str, Any]] = {
        "uniform": {"marker": "o", "ms": 4, "label": "hpcheat"},
        "redfield": {"color": "k", "lw": 0.9, "ls": "--", "label": "sequential tunnelling"},
    }
    for engine, style in styles.items():
        data = results("blockade", "steady", **{"numerics.engine": engine})
        fano = data.noise / data.current
        error = fano * (data.noise_error / data.noise + data.current_error / data.current)
        curve(both[0], data / 0.04, "current", **style)
        curve(both[1], data.assign(fano=fano, fano_error=error), "fano", **style)
    return figure


def kondo(results: Folder) -> Figure:
    figure, (linear, biased) = panels(
        ("temperature $T$", "conductance $G\\,h/2e^2$"), ("bias $V$", "heat into one lead"), columns=2
    )
    for repulsion in (4, 8):
        data = results("kondo", "steady", **{"parameters.U": repulsion})
        curve(
            linear, data * math.pi / (2 * data["parameters.T"]), "noise", marker="o", ms=4, label=f"$U$ = {repulsion}"
        )
    linear.set(xscale="log", ylim=(0, 1.05))
    for name in ("current", "noise"):
        curve(biased, results("kondo_bias", "steady"), name, marker="o", ms=4, label=name)
    biased.set(xlim=(0, None), ylim=(0, None))
    return figure


def rare_heat(results: Folder) -> Figure:
    figure, (panel,) = panels(("heat current $j$", r"rate $I(j)$, with $P \sim e^{-It}$"))
    data, steady = results("rare_heat", "large_deviation").swap_dims(s="current"), results("rare_heat", "steady")
    curve(panel, data, "rate", marker="o", ms=4, label="hpcheat")
    j = np.linspace(float(data.current.min()), float(data.current.max()), 200)
    panel.plot(j, (j - float(steady.current)) ** 2 / (2 * float(steady.noise)), "k--", lw=0.9, label="its Gaussian")
    panel.axvline(0, color="k", lw=0.5)
    panel.locator_params(axis="x", nbins=5)
    return figure


def rare_efficiency(results: Folder) -> Figure:
    figure, (panel,) = panels((r"efficiency $\eta$", r"rate $J(\eta)$, with $P \sim e^{-Jt}$"))
    curve(panel, results("rare_efficiency", "efficiency_fluctuations"), "rate", marker="o", ms=4, label="hpcheat")
    machine = results("rare_efficiency", "machine")
    panel.axvline(float(machine.efficiency), color="k", lw=0.9, ls=":", label="the mean efficiency")
    panel.axvline(float(machine.carnot), color="k", lw=0.9, ls="--", label="Carnot's")
    return figure


def best_erasure(results: Folder) -> Figure:
    figure, both = panels((TIME, r"bias $/\,T$"), (TIME, "switch of the bath"), columns=2)
    for weight, least in ((0, "heat"), (1, "variance")):
        knots, heat = (results("best_erasure", name, **{"parameters.w": weight}) for name in ("protocol", "cumulants"))
        label = f"least {least}: {MEAN} = {float(heat['mean'][-1]):.2f}, {VARIANCE} = {float(heat.variance[-1]):.2f}"
        both[0].plot(knots.t, knots.value.sel(name="system.drive.0"), "o-", ms=4, label=label)
        both[1].plot(knots.t, knots.value.sel(name="bath.switch"), "o-", ms=4)
    both[1].set(ylim=(0, 1.05))
    return figure


def best_otto(results: Folder) -> Figure:
    figure, (front, protocol) = panels(("efficiency", "most power"), (TIME, "gap"), columns=2)
    machine, knots = results("best_otto", "machine"), results("best_otto", "protocol")
    front.plot(machine.efficiency, machine.power, "k", lw=0.9)
    for k, limit in enumerate(machine["parameters.eta"].values):
        own = machine.isel({"parameters.eta": k})
        front.errorbar(own.efficiency, own.power, own.power_error, own.efficiency_error, "o", color=f"C{k}", ms=4)
        protocol.plot(knots.t, knots.value[k, 0], color=f"C{k}", lw=1.2, label=rf"$\eta \geq$ {limit:g}")
    protocol.axvspan(0, 12, color="k", alpha=0.06, lw=0, label="on the hot bath")
    front.set(ylim=(0, None))
    return figure


def maser(results: Folder) -> Figure:
    figure, (panel,) = panels((r"drive $\epsilon$", "uncertainty ratio"))
    curve(panel, results("maser", "machine"), "uncertainty_ratio_hot", color="k", lw=1, label="dissipators")
    for shift, label in ((0, "baths"), (0.2045, "baths, with their shift of the line cancelled")):
        data = results("maser_baths", "machine", **{"parameters.lamb": shift})
        ratio, error = data.uncertainty_ratio_hot, data.uncertainty_ratio_hot_error
        panel.errorbar(data["parameters.eps"], ratio, error, marker="o", ms=4, ls="", label=label)
    panel.axhline(2, color="k", lw=0.9, ls="--", label="the classical bound")
    panel.set(ylim=(1.5, 4.5))
    return figure


def szilard(results: Folder) -> Figure:
    figure, (panel,) = panels((r"coupling $\alpha$", r"in each cycle, $/\,T$"))
    cycle = 40 * results("szilard", "machine")[["power", "power_error", "information", "information_error"]]
    curve(panel, cycle, "information", marker="o", ms=4, label=r"$T\,\times$ information")
    curve(panel, cycle, "power", marker="s", ms=4, label="work delivered")
    panel.axhline(0, color="k", lw=0.5)
    panel.set(xscale="log")
    return figure


def photon_counting(results: Folder) -> Figure:
    figure, (pairs, waits) = panels(
        ("delay (ps)", "$g^{(2)}$"), ("time between two photons (ps)", "density (1/ps)"), columns=2
    )
    for temperature in (4, 20):
        exciton = float(results("photon_counting", "steady_observables", temperature=temperature).exciton)
        pair = results("photon_counting", "correlation", temperature=temperature, name="pair")
        curve(pairs, pair / exciton**2, "re", label=f"{temperature} K")
        curve(waits, results("photon_counting", "waiting_times", temperature=temperature), "density")
    return figure


def diamond(results: Folder) -> Figure:
    figure, three = panels(*[("gate", "bias $V$")] * 3, columns=3)
    current, derived = results("diamond", "steady").current, results("diamond", "derived")
    maps: tuple[tuple[Any, str, dict[str, Any]], ...] = (
        (current, "particle current", {"cmap": "RdBu_r", "norm": CenteredNorm()}),
        (derived.di_dv, "$dI/dV$", {"cmap": "viridis"}),
        (derived.fano, "Fano factor", {"cmap": "magma", "vmin": 0.4, "vmax": 2, "rasterized": True}),
    )
    for panel, (values, title, style) in zip(three, maps, strict=True):
        mesh = panel.pcolormesh(values["parameters.gate"], values["parameters.V"], values.T, **style)
        figure.colorbar(mesh, ax=panel, label=title, extend="max" if "vmax" in style else "neither")
    return figure


def xxz_length(results: Folder) -> Figure:
    figure, both = panels(("number of spins", "spin current"), ("number of spins", "noise"), columns=2)
    data = concat([results(f"xxz_{n}", "steady").assign_coords(n=n) for n in (3, 4, 6, 9, 12)], "n")
    for panel, name in zip(both, ("current", "noise"), strict=True):
        for rate, label in ((0, "without dephasing"), (1, "with dephasing")):
            curve(panel, data.sel({"parameters.dephasing": rate}), name, marker="o", ms=4, label=label)
        panel.set(ylim=(0, None))
    return figure


def local_baths(results: Folder) -> Figure:
    figure, both = panels((TIME, f"heat {MEAN}"), (TIME, f"variance {VARIANCE}"), columns=2)
    for panel, name in zip(both, ("mean", "variance"), strict=True):
        curve(panel, results("local_baths_21"), name, marker="o", ms=4)
    return figure


def phase_diagram(results: Folder) -> Figure:
    return hpcheat.open_results(results.path / "phase_diagram.h5").plot("map_mode")


if __name__ == "__main__":
    of_baths = (
        valve,
        erasure,
        quantum_dot,
        mollow,
        otto,
        cooling_window,
        ramp_work,
        rare_heat,
        best_erasure,
        best_otto,
    )
    of_leads = (dot_engine, double_dot, blockade, kondo, rare_efficiency, diamond, phase_diagram)
    of_demons, of_chains = (maser, szilard, photon_counting), (xxz_length, local_baths)
    draw_all({draw.__name__: draw for draw in (*of_baths, *of_leads, *of_demons, *of_chains)}, __doc__)
