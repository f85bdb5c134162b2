"""flight.gif: the vehicle, its view and its plan, in the space that it has seen to be free by then."""

import io
import math

import numpy as np
from matplotlib import font_manager
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from flap_nlp.reports.rendering import View, choose_view, outline, render, sight_lines
from flap_nlp.reports.scenery import mover_rims, region_round, view_lines
from flap_nlp.simulation.audit import Audit
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

_WIDTH, _HEIGHT = 880, 420  # pixels
_FINE, _COARSE = 2, 2  # pixels drawn along each of the picture's; of the picture's along each of the haze's
_FRAME_TIME, _LAST_FRAME_TIME = 0.08, 2.0  # s
_MOST_FRAMES = 180
_MOST_CUBES, _MOST_DEPTHS = 4_000_000, 200  # of the seen space, and of the samples of it along a line of sight
_HAZE_LEVELS, _HAZE_DEPTH, _HAZE_BLUR = 4, 1.5, 1.2  # the m of seen space that give most of the tint; pixels
_HAZE = np.array([0.62, 0.84, 1.0])  # of each colour that the thickest lets through
_COLOURS, _PALETTE_FRAMES = 160, 6
_SETTLED = 100  # pixels that may still change their colour when the palette is taken as found
_INK, _PATH, _PLAN, _CONE, _MOVER = "#1d2433", "#e8590c", "#1d2433", "#1565d8", "#8a5a2b"
_SEEN = "#9ed6ff"
_VIEW_REACH, _ALL_ROUND_REACH = 3.0, 1.2  # m out to which a view is drawn
_PLAN_POINTS, _TRAIL_POINTS = 40, 2000
_TEXT, _MARGIN = 14, 12  # pixels


def flight_gif(flight: Flight, world: World, audit: Audit) -> bytes:
    """880 x 420 pixels. A flight that would take over 180 frames is played a whole number of times as fast."""
    mission, duration = flight.scene.mission, float(audit.times[-1])
    pace = max(math.ceil(duration / (_MOST_FRAMES * _FRAME_TIME)), 1)
    times = np.append(np.arange(0, duration, pace * _FRAME_TIME), duration)
    shown = np.vstack([audit.samples[:: len(audit.times) // _TRAIL_POINTS + 1, 0, :3], mission.goal])
    view = choose_view(world, region_round(world, shown), shown, _WIDTH / _HEIGHT)
    stage = _Stage(flight, world, audit, view, view.frame(world, shown, _WIDTH / _HEIGHT))
    frames = [stage.picture(time, pace) for time in times]

    samples = np.vstack([np.asarray(frame) for frame in frames[:: -(len(frames) // _PALETTE_FRAMES + 1)]])
    palette = Image.fromarray(samples).quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=_SETTLED)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds, content = [1000 * _FRAME_TIME] * len(rest) + [1000 * _LAST_FRAME_TIME], io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0, optimize=True)
    return content.getvalue()


class _Stage:
    def __init__(self, flight: Flight, world: World, audit: Audit, view: View, frame: Array) -> None:
        self._flight, self._world, self._audit, self._view, self._frame = flight, world, audit, view, frame
        self._backdrop = 255 * render(world, view, frame, _FINE * _WIDTH, _FINE * _HEIGHT)[::-1]
        self._backdrop = self._backdrop.reshape(_HEIGHT, _FINE, _WIDTH, _FINE, 3).mean(axis=(1, 3))
        self._seen_times, self._step = self._along_sight_lines()
        self._font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), _FINE * _TEXT)

    def picture(self, time: float, pace: int) -> Image.Image:
        depth = Image.fromarray(self._seen_depth(time)).resize((_WIDTH, _HEIGHT), Image.Resampling.BILINEAR)
        tint = np.round(_HAZE_LEVELS * (1 - np.exp(-np.asarray(depth) / _HAZE_DEPTH))) / _HAZE_LEVELS
        hazy = (self._backdrop * (1 - tint[..., None] * (1 - _HAZE))).astype(np.uint8)
        picture = Image.fromarray(hazy).resize((_FINE * _WIDTH, _FINE * _HEIGHT), Image.Resampling.NEAREST)
        pen = ImageDraw.Draw(picture, "RGBA")
        self._draw_movers(pen, time)
        self._draw_vehicle(pen, time)
        self._draw_words(pen, time, pace)
        return picture.reduce(_FINE)

    def _along_sight_lines(self) -> tuple[NDArray[np.float32], float]:
        """When the space at each depth behind each pixel was first seen, and the metres between two depths."""
        width, height, seen = _WIDTH // _COARSE, _HEIGHT // _COARSE, self._flight.seen
        if seen is None:
            return np.empty((0, height, width), np.float32), 0.0
        grid, lines = seen.grid(self._view.region, _MOST_CUBES), sight_lines(self._view, self._frame, width, height)
        away = -self._view.axes[2]
        lengths = np.minimum(self._world.cast(lines.starts, lines.rays, lines.lengths), lines.lengths)
        step = max(grid.spacing / 2, float(lengths.max()) / _MOST_DEPTHS)
        depths = np.arange(step / 2, lengths.max(), step)
        times = np.full((len(depths), height * width), np.inf, np.float32)
        for row, depth in zip(times, depths, strict=True):
            is_open = depth < lengths
            row[lines.pixels[is_open]] = grid.times_at(lines.starts[is_open] + depth * away)
        return times.reshape(-1, height, width), step

    def _seen_depth(self, time: float) -> NDArray[np.float32]:
        """Metres of seen space behind each pixel, top row first."""
        counts = (self._seen_times <= time).sum(axis=0, dtype=np.uint8)
        return gaussian_filter((self._step * counts[::-1]).astype(np.float32), _HAZE_BLUR)

    def _pixels(self, points: Array) -> Array:
        share = (self._view.project(points) - self._frame[0]) / (self._frame[1] - self._frame[0])
        return _FINE * (share * [_WIDTH, -_HEIGHT] + [0, _HEIGHT])

    def _line(self, pen: ImageDraw.ImageDraw, points: Array, colour: str, width: int) -> None:
        pen.line(self._pixels(points).ravel().tolist(), colour, width, "curve")

    def _dot(self, pen: ImageDraw.ImageDraw, point: Array, colour: str, radius: int) -> None:
        middle = self._pixels(point)
        pen.ellipse([*(middle - radius), *(middle + radius)], colour, "white", _FINE)

    def _draw_movers(self, pen: ImageDraw.ImageDraw, time: float) -> None:
        for rims in mover_rims(self._world.crowd, time):
            pen.polygon(outline(self._pixels(rims)).ravel().tolist(), f"{_MOVER}99", _MOVER)
            self._line(pen, rims[-1], _MOVER, _FINE)

    def _draw_vehicle(self, pen: ImageDraw.ImageDraw, time: float) -> None:
        flight, audit = self._flight, self._audit
        row = int(np.searchsorted(audit.times, time, "right")) - 1
        position, turn = audit.samples[row, 0, :3], audit.attitude.rotation[row]
        trail = np.vstack([audit.samples[: row + 1 : len(audit.times) // _TRAIL_POINTS + 1, 0, :3], position])
        self._line(pen, trail * [1, 1, 0] + [0, 0, self._view.region[0, 2]], f"{_INK}28", 2 * _FINE)
        self._line(pen, trail, _PATH, 3 * _FINE)
        self._dot(pen, goal := np.array(flight.scene.mission.goal), _INK, 5 * _FINE)
        pen.text((self._pixels(goal) + _FINE * _TEXT / 2).tolist(), "goal", _INK, self._font)
        plans = [plan.trajectory for plan in flight.plans if plan.trajectory.start_time <= time]
        if plans and time < plans[-1].end_time:
            ahead = plans[-1].sample(np.linspace(time, plans[-1].end_time, _PLAN_POINTS), 0)
            self._line(pen, ahead[:, 0, :3], _PLAN, 2 * _FINE)
        for sensor in flight.scene.sensors:
            for line in view_lines(sensor, _ALL_ROUND_REACH if sensor.sees_all_round else _VIEW_REACH):
                self._line(pen, position + line @ turn.T, _CONE, _FINE)
        self._dot(pen, position, _CONE, 6 * _FINE)

    def _draw_words(self, pen: ImageDraw.ImageDraw, time: float, pace: int) -> None:
        size, margin = _FINE * _TEXT, _FINE * _MARGIN
        keys = [(_SEEN, "seen to be free"), (_CONE, "view"), (_PLAN, "plan"), (_PATH, "flown")]
        for row, (colour, words) in enumerate(keys + [(_MOVER, "mover")] * bool(self._world.crowd.walkers)):
            top = margin + 3 * size * row // 2
            pen.rectangle([margin, top + size // 3, margin + size, top + size - size // 6], colour)
            pen.text((margin + 3 * size // 2, top), words, _INK, self._font)
        clock = f"{time:.0f} s" + f", at {pace} times the speed" * (pace > 1)
        pen.text((_FINE * _WIDTH - margin, _FINE * _HEIGHT - margin), clock, _INK, self._font, "rd")
