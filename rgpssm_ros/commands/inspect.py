"""`rgpssm inspect`: a model file in words."""

from collections.abc import Sequence

from ..core.linalg import Array
from ..storage.model_file import SavedModel


def describe(saved: SavedModel) -> str:
    """Return a summary of a model file."""
    plant, inducing = saved.header["plant"], saved.belief.inducing
    kernel, points = inducing.kernel, inducing.points
    lines = {
        "format": f"version {saved.header['version']}",
        "plant": plant["type"],
        **{part: ", ".join(plant[part]) for part in ("states", "controls", "measured")},
        "learned": f"{', '.join(plant['outputs'])} of ({', '.join(plant['inputs'])})",
        "experience": f"{saved.arrays['clocks'][0]:.1f} {'steps' if plant['period'] == 0 else 's'}",
        "kernel": kernel.name + (" with a linear trend" if kernel.has_trend else ""),
        "length scales": _named(plant["inputs"], kernel.length_scales),
        "signal deviation": _named(plant["outputs"], kernel.deviations),
        "inducing points": str(inducing.count),
    }
    if inducing.count:
        spans = zip(plant["inputs"], points.min(axis=0), points.max(axis=0))
        lines["they span"] = ", ".join(
            f"{name} {low:.3g} to {high:.3g}" for name, low, high in spans
        )
    return "\n".join(f"{label:<18}{text}" for label, text in lines.items())


def _named(names: Sequence[str], values: Array) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values))
