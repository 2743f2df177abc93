"""A figure as part of a page. Its text stays text, so the reader's browser supplies the fonts."""

import io
import textwrap

import matplotlib as mpl
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator

from bayes_ssm.data.quiet import quiet
from bayes_ssm.results.report import page

PHONE_INCHES = 4.3
_MOST_MARKS = 600  # more make a large file, and are drawn as pixels


def picture(figure: Figure, description: str, *, for_phone: bool = True) -> str:
    """It is drawn again for a phone's width, and then closed."""
    try:
        _prepare(figure)
        wide = _svg(figure)
        return page.image(wide, description, _svg(_narrowed(figure)) if for_phone else None)
    finally:
        plt.close(figure)


def _prepare(figure: Figure) -> None:
    for text in figure.findobj(Text):  # XML has no place for a control character
        text.set_text("".join(x if x.isprintable() or x == "\n" else " " for x in text.get_text()))
    for ax in figure.axes:
        for line in ax.lines:
            line.set_rasterized(len(line.get_xydata()) > _MOST_MARKS)  # type: ignore[arg-type]
        for each in ax.collections:
            each.set_rasterized(sum(map(len, each.get_paths())) > 3 * _MOST_MARKS)


def _svg(figure: Figure) -> bytes:
    """Glyphs that this machine lacks are only measured here, so their warnings do not matter."""
    out = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayes-ssm"}), quiet():
        figure.canvas.print_figure(out, format="svg", dpi=150, metadata={"Date": None})
    return out.getvalue()


def _wrapped(text: str, inches: float) -> str:
    share = len(text) / (len(text) + sum(ord(x) > 0x2E7F for x in text) or 1)  # some are square
    return textwrap.fill(text, max(6, int(14.5 * inches * share)))


def _narrowed(figure: Figure) -> Figure:
    width, height = figure.get_size_inches()
    figure.set_size_inches(PHONE_INCHES, height * (0.95 if width < 10 else 0.8))
    for text in figure.texts:
        text.set(text=_wrapped(text.get_text(), PHONE_INCHES - 0.3), fontsize=8.5)
    for ax in figure.axes:
        inches = ax.get_position().width * PHONE_INCHES
        heading = _wrapped(ax.get_title("left"), inches)
        ax.set_title(heading, loc="left", fontsize=8.5, parse_math=False)
        ax.tick_params(labelsize=8)
        for text in (ax.xaxis.label, ax.xaxis.get_offset_text(), ax.yaxis.get_offset_text()):
            text.set_fontsize(8)
        if isinstance(locator := ax.xaxis.get_major_locator(), mdates.AutoDateLocator):
            locator.minticks = 2
            locator.maxticks = dict.fromkeys(locator.maxticks, 7 if inches > 2.5 else 4)
        elif type(locator) in (AutoLocator, MaxNLocator):
            locator.set_params(nbins=5 if inches > 2.5 else 2)  # type: ignore[call-arg]
    for legend in figure.legends:
        for text in legend.get_texts():
            text.set(text=_wrapped(text.get_text(), PHONE_INCHES - 0.9), fontsize=8)
    return figure
