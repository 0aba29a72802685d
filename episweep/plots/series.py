"""Sharing scenarios and groups out among colours and panels."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.lines import Line2D

from episweep.errors import warn
from episweep.plots import canvas, scales
from episweep.plots.factors import MOST_NAMED, Factor, crossed, level_count
from episweep.plots.labels import Captions, label
from episweep.plots.style import DASHES, SERIES_COLOURS, Look, line_colours


@dataclass(frozen=True)
class Series:
    """A look for each level of a factor: named colours for a few, a colour scale for many."""

    factor: Factor
    shades: ScalarMappable | None = None

    @classmethod
    def of(cls, factor: Factor, log: bool = False) -> "Series":
        most = len(SERIES_COLOURS) if factor.is_stratum else MOST_NAMED
        if factor.values is None or len(factor) <= most:
            return cls(factor)
        colours: ListedColormap = line_colours()
        if factor.is_stratum:
            return cls(factor, ScalarMappable(Normalize(-0.5, len(factor) - 0.5), colours))
        norm = scales.colour_norm(factor.values, log or factor.log, by_itself=False)
        return cls(factor, ScalarMappable(norm, colours))

    @property
    def is_named(self) -> bool:
        return self.shades is None and len(self.factor) <= 2 * MOST_NAMED

    def look(self, rank: int) -> Look:
        if self.shades and self.factor.values is not None:
            colour = self.shades.to_rgba(self.factor.values[[rank]])[0]
            return {"color": to_hex(colour), "linestyle": "-"}
        return series_look(rank if self.is_named else 0)

    def key(self, panels: Sequence[Axes], captions: Captions) -> list[Artist]:
        """The entries of a legend. A colour scale gets its bar instead."""
        factor = self.factor
        if self.shades:
            bar = canvas.add_colour_bar(panels, self.shades, captions.axis(factor.name))
            if factor.is_stratum:
                shown = range(0, len(factor), -(-len(factor) // 10))
                bar.set_ticks(shown, labels=[factor.texts[rank] for rank in shown])
            return []
        if not self.is_named:
            return [Line2D([], [], label=f"{len(factor):,} points", **self.look(0))]
        texts = titles(factor) if len(factor) > 1 else []
        return [Line2D([], [], label=text, **self.look(rank)) for rank, text in enumerate(texts)]


def series_look(rank: int) -> Look:
    lap, turn = divmod(rank, len(SERIES_COLOURS))
    return {"color": SERIES_COLOURS[turn], "linestyle": DASHES[lap % len(DASHES)]}


def titles(factor: Factor) -> list[str]:
    """The text of each level, for a place where nothing else names the factor."""
    return [f"{label(factor.name)} {text}" if factor.is_stratum else text for text in factor.texts]


def colours_and_panels(
    factors: Sequence[Factor], listed: Sequence[str], most_panels: int
) -> tuple[Factor, Factor]:
    """The factor that colours tell apart, and the one that panels do.

    Values that are `listed` by --at get panels, unless there is nothing else to tell apart.
    """
    free = [one for one in factors if listed.count(next(iter(one.levels[0]))) == 0]
    has_strata = any(one.is_stratum for one in factors)
    if len(factors) <= 1 or (
        len(free) == len(factors) and not has_strata and level_count(free) <= len(SERIES_COLOURS)
    ):
        return crossed(factors), crossed([])
    coloured = max(free or factors, key=lambda one: (one.is_stratum, len(one)))
    rest = [one for one in factors if one is not coloured]
    rest = [Factor(one.name, one.levels, titles(one), one.values) for one in rest]
    if (count := level_count(rest)) > most_panels:
        # The shortest factors are the likeliest to be the arms of a comparison.
        room, kept = most_panels, {}
        for one in sorted(rest, key=len):
            kept[one.name] = one.thinned(min(len(one), room))
            room //= len(kept[one.name])
        rest = list(kept.values())
        warn(
            f"The figure shows {level_count(rest)} of the {count:,} values of "
            f"{' and '.join(kept)}. Choose others with --at, or draw fewer outputs with --of."
        )
    return coloured, crossed(rest)
