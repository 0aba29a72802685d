"""A model with closed forms, and ways to read what a figure shows."""

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex
from PIL import Image

# R0 = beta / (gamma + mu), and the endemic level is 1 - 1/R0 of N.
SIS = """
infected = ["I"]
[equations]
S = "mu*N - beta*S*I/N + gamma*I - mu*S"
I = "beta*S*I/N - (gamma + mu)*I"
[parameters]
beta = 1
gamma = 0.4
mu = 0.1
N = 1
[initial]
S = "0.9*N"
I = "0.1*N"
"""


def made_up(cube, **axes):
    """A cube that is endemic everywhere, to plant things in."""
    shape = [len(values) for values in axes.values()]
    outputs = {"outcome": np.full(shape, 2, "int8"), "final_I": np.full(shape, 0.5)}
    return xr.Dataset({k: (list(axes), v) for k, v in outputs.items()}, axes, cube.attrs)


def legend(ax):
    found = ax.get_legend() or ax.figure.legends[0]
    return [text.get_text() for text in found.get_texts()]


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def colours_near(ax, path, x, y, reach=0):
    """The colours of the saved file around a point of the data."""
    image = Image.open(path).convert("RGB")
    across, up = ax.figure.transFigure.inverted().transform(ax.transData.transform((x, y)))
    column, row = int(across * image.width), int((1 - up) * image.height)
    patch = np.asarray(image)[row - reach : row + reach + 1, column - reach : column + reach + 1]
    return {to_hex(pixel / 255).upper() for pixel in patch.reshape(-1, 3)}


def threshold_of(ax):
    return np.concatenate([path.vertices for path in drawn(ax, "threshold")[0].get_paths()]).T
