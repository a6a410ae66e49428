"""The one-page report of a gravity inversion."""

from matplotlib.figure import Figure

from ..gravity import Result
from ._convergence import plot_convergence
from ._gravity import focus, plot_density, plot_gravity_data

_LISTED_BODIES = 5


def gravity_report(result: Result, title: str) -> Figure:
    """Data, residual, cuts through the main body, convergence and the list of bodies."""
    # Which cells are body is worth a row only where the density hides some: in a nil zone.
    extra = [
        name
        for name, values in result.cell_values.items()
        if name != "body" or values[result.model == 0].any()
    ]
    if result.mesh.dim == 2:
        rows = [["predicted", "convergence"], ["residual", "text"], ["section"] * 2]
        rows += [[name] * 2 for name in extra]
    else:
        rows = [
            ["observed", "predicted", "residual"],
            ["z", "y", "convergence"],
            ["z", "x", "text"],
        ]
        rows += [[f"{name} {axis}" for axis in "zyx"] for name in extra]
    heights = [1.0] * len(rows) if result.mesh.dim == 2 else [1.4, 0.8, 0.8] + [1.2] * len(extra)
    figure = Figure(figsize=(16, 3.5 * sum(heights)), layout="constrained")
    axes = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    for which in ("observed", "predicted", "residual"):
        if which in axes:
            plot_gravity_data(axes[which], result, which)
    for name in (None, *extra):
        if result.mesh.dim == 2:
            plot_density(axes[name or "section"], result, values=name)
            continue
        for axis, at in zip("xyz", focus(result), strict=True):
            plot_density(
                axes[f"{name} {axis}" if name else axis], result, values=name, **{axis: at}
            )
    plot_convergence(axes["convergence"], result.history)
    axes["text"].axis("off")
    text = "\n".join(describe_bodies(result))
    axes["text"].text(0, 1, text, va="top", family="monospace", fontsize=9)
    missed = "" if result.converged else ", target missed"
    heading = f"{title}: {result.method} inversion, χ²/N = {result.chi2_per_datum:.3g}{missed}"
    figure.suptitle(heading, parse_math=False, fontsize=14)
    return figure


def describe_bodies(result: Result) -> list[str]:
    """The excess mass, and a table of the most massive bodies."""
    mass, volume = ("t/m", "m2") if result.mesh.dim == 2 else ("t", "m3")
    lines = [f"Excess mass: {result.excess_mass / 1000:.4g} {mass}"]
    if "least_excess_mass" in result.details:
        least, most = (result.details[f"{end}_excess_mass"] / 1000 for end in ("least", "greatest"))
        lines += [f"Models that fit hold {least:.4g} to {most:.4g} {mass}"]
        if (deepest := result.details["greatest_depth_to_top"]) is not None:
            lines += [f"and have their top no deeper than {deepest:.4g} m"]
    if result.bodies:
        header = (f"mass ({mass})", f"size ({volume})", "top (m)", "base (m)")
        lines += ["body " + " ".join(f"{name:>10}" for name in header)]
    for number, body in enumerate(result.bodies[:_LISTED_BODIES], 1):
        row = (body.excess_mass / 1000, body.volume, body.top, body.bottom)
        lines += [f"{number:>4} " + " ".join(f"{value:>10.4g}" for value in row)]
        lines += ["     centre at " + ", ".join(f"{value:.1f}" for value in body.centre)]
    if len(result.bodies) > _LISTED_BODIES:
        lines += [f"and {len(result.bodies) - _LISTED_BODIES} smaller ones"]
    return lines
