"""What all figures share: named panels, a printed width, fonts, and saving with their numbers."""

from ._figure import (
    MISFIT,
    DrawPanel,
    FigureOptions,
    ResultFigure,
    add_legend,
    chosen_panels,
    explain_bars,
    finish,
    legend_above,
    new_figure,
    panel_figure,
    panels_across,
    share_legend,
)

__all__ = [
    "MISFIT",
    "DrawPanel",
    "FigureOptions",
    "ResultFigure",
    "add_legend",
    "chosen_panels",
    "explain_bars",
    "finish",
    "legend_above",
    "new_figure",
    "panel_figure",
    "panels_across",
    "share_legend",
]
