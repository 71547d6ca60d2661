"""What really happens in the pipe, second by second. Nothing here knows of a meter."""

from typing import NamedTuple

import numpy as np

SECONDS = 900
PATTERNS = ("steady", "slugs", "plunger", "pulsation", "start-up", "shut-in", "watering-out")


class Process(NamedTuple):
    flow: np.ndarray
    """As a share of the meter's span."""
    kpa: np.ndarray
    celsius: np.ndarray
    cut: np.ndarray
    richness: np.ndarray
    """Mole percent of ethane that takes the place of methane."""


def process(pattern, rng):
    time = np.arange(SECONDS)
    flow = np.full(SECONDS, rng.uniform(0.25, 0.8))
    pressure, warmth, richness = np.ones(SECONDS), np.zeros(SECONDS), np.zeros(SECONDS)
    cut = np.full(SECONDS, rng.choice([0.0, 1.0, *rng.uniform(0.02, 0.98, 4)]))
    # Mild scenes matter most: their errors lie near the limit.
    strength = 10 ** rng.uniform(-2, 0)
    cycle, begins = rng.uniform(15, 400), rng.uniform(30, SECONDS - 200)
    if pattern == "slugs":
        slug = (time + begins) % cycle < cycle * rng.uniform(0.05, 0.6)
        flow *= np.where(slug, 1.2, rng.uniform(0.1, 1.1))
        pressure += strength * rng.uniform(-0.4, 0.6) * slug
        warmth += strength * rng.uniform(-10, 20) * slug
        cut = np.where(slug, rng.choice([0.0, 1.0, rng.random()]), cut)
        richness += strength * 8 * slug
    elif pattern == "plunger":
        since = (time + begins) % (cycle + 150)
        blow = np.exp(-since / rng.uniform(10, 60))
        flow = np.where(since < 0.6 * (cycle + 150), 0.1 + rng.uniform(0.5, 1.3) * blow, 0.0)
        pressure += strength * 1.5 * blow
        warmth -= strength * 8 * blow
        cut = cut + (1 - cut) * strength * (since < 10)
    elif pattern == "pulsation":
        wave = np.sin(2 * np.pi * time / rng.uniform(2.3, 20))
        flow *= 1 + rng.uniform(0.05, 0.6) * wave
        pressure += strength * 0.15 * np.roll(wave, rng.integers(3))
    elif pattern in ("start-up", "shut-in"):
        opened = np.clip((time - begins) / rng.uniform(1, 150), 0, 1)
        opened = opened if pattern == "start-up" else 1 - opened
        flow *= opened
        pressure += strength * (1 - opened)
        warmth += strength * 25 * opened
    elif pattern == "watering-out":
        cut = np.clip(rng.uniform(0.3, 0.95) + time / begins * 0.5, 0, 1)
        warmth += strength * 15 * cut

    def noise(size):
        return rng.normal(0, size, SECONDS)

    return Process(
        flow=np.where(flow > 0.05, flow * (1 + noise(0.01)), 0.0),
        kpa=rng.uniform(600, 5000) * pressure * (1 + noise(0.003)),
        celsius=rng.uniform(28, 60) + warmth + noise(0.1),
        cut=np.clip(cut + noise(0.003) * ((cut > 0) & (cut < 1)), 0, 1),
        richness=richness + noise(0.02),
    )
