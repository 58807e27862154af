"""The page's three pictures, as PNG bytes."""

import io
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import meanfield
from experiments.figures.graphons import clustered_layout, heat_map, network_picture
from experiments.figures.style import LIMIT, SIMULATED, THEORY
from meanfield.internal import Prediction

MOST_LINKS_DRAWN = 600
# Matplotlib's text layout is shared, and each visitor has a thread.
_DRAWING = threading.Lock()


class Pictures:
    """Holds what does not change while one model runs."""

    def __init__(self, model: Any, prediction: Prediction) -> None:
        self.model, self.prediction, network = model, prediction, model.network
        edges = network.edges()
        self.links = len(edges)
        self._edges = edges[np.random.default_rng(0).permutation(len(edges))[:MOST_LINKS_DRAWN]]
        self._positions = clustered_layout(network.block_sizes)
        self._types = [network.block_types[k] for k in network.blocks]
        self.graphon = _png(4, 3.3, (0.2, 0.16, 0.7, 0.82), lambda a: heat_map(a, network.graphon))

    def network(self) -> bytes:
        shown = (self._positions, self._edges, self._types, self.model.actions)
        return _png(6, 3.3, (0, 0.17, 1, 0.83), lambda axes: network_picture(axes, *shown))

    def adoption(self) -> bytes:
        return _png(10, 2.8, (0.07, 0.18, 0.7, 0.78), self._draw_adoption)

    def _draw_adoption(self, axes: Any) -> None:
        model, graphon = self.model, self.model.network.graphon
        history = model.datacollector.model_vars
        end = max(20 * np.ceil(model.clock / 20), 20)
        times = np.linspace(max(end - 200, 0), end, 200)
        curve = meanfield.trajectory(graphon, times, model.theta, model.initial) @ graphon.masses
        if (deviation := self.prediction.deviation) is not None:
            band = (curve - 1.96 * deviation, curve + 1.96 * deviation)
            axes.fill_between(times, *band, color=THEORY, alpha=0.2, lw=0, label="95% band at rest")
        axes.plot(times, curve, color=LIMIT, label="mean field a(t)")
        recent = (history[name][-400:] for name in ("time", "adoption"))
        axes.plot(*recent, ".-", color=SIMULATED, markersize=4, label="this network")
        axes.set(xlabel="time", ylabel="adoption", xlim=(times[0], end))
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _png(
    width: float, height: float, box: tuple[float, float, float, float], draw: Callable[[Any], None]
) -> bytes:
    """A fixed box for the axes spares the second pass that automatic layout takes."""
    with _DRAWING:
        figure, image = Figure(figsize=(width, height), dpi=100), io.BytesIO()
        draw(figure.add_axes(box))
        figure.savefig(image, format="png", pil_kwargs={"compress_level": 1})
    return image.getvalue()
