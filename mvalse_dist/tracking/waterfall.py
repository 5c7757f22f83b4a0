"""The picture behind the tracks. Its size is bounded, and it keeps maxima, for brief events."""

import numpy as np

from mvalse_dist.location import Directions
from mvalse_dist.model.arrays import Real
from mvalse_dist.result import Result
from mvalse_dist.result.view import decibels

ROWS = COLUMNS = 512


def edges_of(like: Result | Directions) -> Real:
    """Of the columns, in degrees of azimuth or in radians, (COLUMNS + 1,)."""
    if isinstance(like, Directions):
        return np.linspace(0, 360, COLUMNS + 1)
    return np.linspace(0 if like.real else -np.pi, np.pi, COLUMNS + 1)


def row_of(found: Result | Directions) -> Real:
    """The power of a window's spectrum or beam in each column, in dB, (COLUMNS,)."""
    if isinstance(found, Directions):
        places, levels = found.beam_azimuths, found.beam.max(axis=0)
    elif found.spectrum.size:
        places, levels = found.spectrum[0], decibels(found.spectrum[1] / found.n_sensors)
    elif found.autocorrelation.size:
        size = 2 * max(len(found.autocorrelation), COLUMNS)
        places = np.linspace(-np.pi, np.pi, size, endpoint=False)
        powers = np.fft.fftshift(np.fft.hfft(found.autocorrelation, size)) / found.n_sensors**2
        levels = decibels(powers)
    else:
        return np.full(COLUMNS, np.nan)
    edges = edges_of(found)
    row = np.interp((edges[:-1] + edges[1:]) / 2, places, levels)
    shown = (places >= edges[0]) & (places < edges[-1])
    np.maximum.at(row, np.searchsorted(edges, places[shown], "right") - 1, levels[shown])
    return row
