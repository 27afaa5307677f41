"""A run's records as a GIF, on contours that stay the same from frame to frame."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from pymoist.errors import InputError
from pymoist.plotting.contours import Contours, choose_contours
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import panels, replacing
from pymoist.plotting.section import View

MOST_FRAMES = 150
DOTS_PER_INCH = 90
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 150, 1500


def animate(fields: Fields, views: Sequence[View], path: Path, interval: float | None = None) -> Path:
    """Write a frame for each record, or for evenly spaced ones if there are more than MOST_FRAMES."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"an animation's name must end in .gif, unlike {path}")
    if still := [view.name for view in views if "time" in fields.section(view).axes]:
        raise InputError(f"{still[0]} is drawn against time, so it cannot be animated")
    count = len(fields.times)
    records = range(count - 1, -1, -count // MOST_FRAMES)[::-1]
    contours = [choose_contours((fields.section(view, record) for record in records), interval) for view in views]
    frames = _frames(fields, views, contours, records)
    durations = [FRAME_MILLISECONDS] * (len(records) - 1) + [LAST_FRAME_MILLISECONDS]
    with replacing(path) as draft, draft.open("wb") as file:
        duration = durations if len(durations) > 1 else durations[0]
        next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=duration, loop=0)
    return path


def _frames(fields: Fields, views: Sequence[View], contours: list[Contours], records: range) -> Iterator[Image.Image]:
    """Frames with the first one's layout, so that nothing but the fields moves."""
    positions: list[Any] = []
    for record in records:
        figure = panels([fields.section(view, record) for view in views], contours, fields.times[-1])
        figure.set_dpi(DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        if positions:
            figure.set_layout_engine("none")
            figure.texts[0].set_position(positions[0])
            for axes, position in zip(figure.axes, positions[1:], strict=True):
                axes.set_position(position)
        canvas.draw()
        positions = [figure.texts[0].get_position(), *(axes.get_position(original=True) for axes in figure.axes)]
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
