"""``.plot()`` and ``.explore()`` for the results that are maps, as in geopandas."""

from typing import TYPE_CHECKING, Any

# Its public names load on first use, so this imports nothing that draws.
import geoterr

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class Mapped:
    """For an index or a plan."""

    def plot(
        self: Any,
        column: str | None = None,
        *,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        legend: bool = True,
        **options: Any,
    ) -> "Axes":
        """A map for print, of any numeric column of ``units``.

        By default it shows a plan's territories, or an index. `figsize` is in inches, and other
        options are those of `charts.static_map`.
        """
        if ax is None and figsize is not None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=figsize, layout="constrained")[1]
        ax = geoterr.charts.static_map(self, column, ax=ax, **options)
        if not legend and (key := ax.get_legend()) is not None:
            key.remove()
        return ax

    def explore(self: Any, column: str | None = None, **options: Any) -> "folium.Map":
        """An interactive map, which opens on a layer or on one of your own columns of the units.

        Other options are those of the function `explore`.
        """
        if column is None:
            return geoterr.explore(self, **options)
        study = self.study if hasattr(self, "study") else self.index.study
        if column in study.units:
            others = options.get("columns", ())
            options["columns"] = [column, *([others] if isinstance(others, str) else others)]
        return geoterr.explore(self, layer=column, **options)
