"""Each tag's history by the minute, for plots."""

import numpy as np

from metering.frames import Frame
from metering.messages import ChokeHour, Trend
from processors.arrays import Floats
from processors.epoch import Epoch
from processors.runs.chokes import pressure_ratio
from processors.runs.flowing import flows
from processors.signals.samples import merge
from processors.signals.scaling import Status
from processors.signals.window import Window


def trend_of(window: Window, epoch: Epoch, choke_hours: list[ChokeHour]) -> Trend:
    own = window.as_read
    measured = own.values
    if not own.all_good:
        measured = np.where(own.status <= Status.UNCERTAIN, measured, np.nan)
    ratios = {
        name: np.where(
            flows(epoch.plans[choke.flowing], window), pressure_ratio(choke, window), np.nan
        )
        for name, choke in epoch.chokes.items()
    }
    return Trend(
        site=epoch.site.id,
        times=window.edges[window.slices].tolist(),
        tags=dict(zip(epoch.scaling.rows, _slice_means(measured, window), strict=True)),
        dimensions=epoch.scaling.dimensions,
        chokes={name: _slice_means(ratio[None], window)[0] for name, ratio in ratios.items()},
        choke_hours=choke_hours,
    )


def trend_of_backfill(frame: Frame, epoch: Epoch) -> Trend:
    """The means of a memory gauge's samples. They are evenly spaced, so each weighs the same."""
    samples = merge([frame], epoch.scaling.rows)
    values, _ = epoch.scaling.condition(samples.raw, samples.quality)
    times, first = np.unique(samples.times - samples.times % epoch.slice, return_index=True)
    known = ~np.isnan(values)
    sums = np.add.reduceat(np.where(known, values, 0.0), first, axis=1)
    means = _or_none(sums, np.add.reduceat(known.astype(np.float64), first, axis=1))
    tags = {tag: means[row] for tag, row in epoch.scaling.rows.items() if tag in frame.tags}
    dimensions = {tag: name for tag, name in epoch.scaling.dimensions.items() if tag in tags}
    return Trend(site=frame.site, times=times.tolist(), tags=tags, dimensions=dimensions)


def _slice_means(values: Floats, window: Window) -> list[list[float | None]]:
    known = ~np.isnan(values)
    sums = np.add.reduceat(np.where(known, values, 0.0) * window.lengths, window.slices, axis=1)
    return _or_none(sums, np.add.reduceat(known * window.lengths, window.slices, axis=1))


def _or_none(sums: Floats, weights: Floats) -> list[list[float | None]]:
    means = sums / np.maximum(weights, 1.0)
    if not weights.all():
        means = means.astype(object)
        means[weights == 0] = None
    rows: list[list[float | None]] = means.tolist()
    return rows
