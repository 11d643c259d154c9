"""The look that all pictures share, and the writing of their files."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common.archives import can_write, whole_file
from ...common.errors import BackpayError, printable, warn
from ...products.catalogue import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing = Callable[["Figure"], None]

INK, GREY, PALE = "#1c2733", "#66727f", "#c9d1d9"
NAVY, BLUE, ORANGE, TEAL = "#1f3a5f", "#7fa6cf", "#d9772b", "#2a8c82"
SERIES = (ORANGE, NAVY, TEAL, "#b5475f", BLUE, "#8a6fb0", "#c7a53a", GREY)

_FORMATS = {"svg": {"Date": None}, "png": {}, "pdf": {"CreationDate": None}}
_STYLE: dict[Any, Any] = {
    "figure.figsize": (9, 3.2),
    "figure.constrained_layout.use": True,
    "savefig.dpi": 160,
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "text.color": INK,
    "text.parse_math": False,  # A $ in a name is a $.
    "svg.fonttype": "none",
    "svg.hashsalt": "backpay",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": PALE,
    "axes.labelcolor": GREY,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "date.converter": "concise",
}


def rendered(draw: Drawing, kind: str = "svg") -> bytes:
    """The content of a picture's file, in the format "svg", "png" or "pdf"."""
    import matplotlib.style
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure = Figure()
        draw(figure)
        figure.savefig(content, format=kind, metadata=_FORMATS[kind])
    # An SVG file leaves its letters to the viewer's fonts.
    if kind != "svg" and any("Glyph" in str(each.message) for each in caught):
        warn("The picture's font lacks some letters of your names. An .svg file shows them all.")
    return content.getvalue()


def check_picture(file: FilePath | None) -> None:
    """Refuses a picture's file that cannot be written. It is called before the work that the picture would show."""
    if file is not None and _format_of(file) not in _FORMATS:
        raise BackpayError(f"Cannot draw {file} in that format. Give --picture an .svg, .png or .pdf file.")
    if file is not None and not can_write(Path(file)):
        raise BackpayError(f"Cannot write {file}. Give --picture a file in a folder that exists and can be written.")


def save(draw: Drawing, file: FilePath | None) -> None:
    """Draws a picture in a file, if one is named."""
    if file is not None:
        with whole_file(Path(file)) as stream:
            stream.write(rendered(draw, _format_of(file)))


def _format_of(file: FilePath) -> str:
    """The format that a file's ending names."""
    return Path(file).suffix.lower().removeprefix(".")


def label(text: str, longest: int = 60) -> str:
    """A user's text as a label: printable, and cut short if it is long."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def short(amount: float, sign: str = "") -> str:
    """An amount to three significant digits, as 12.3m."""
    rounded = float(f"{amount:.3g}")
    size, unit = next((each for each in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(rounded) >= each[0]), (1, ""))
    return f"{rounded / size:{sign}z,g}{unit}".replace("-", "\N{MINUS SIGN}")


def money_axis(axes: "Axes") -> None:
    """Gives the vertical axis short amounts and a grid."""
    axes.yaxis.set_major_formatter(lambda value, _: short(value))
    axes.grid(axis="y")


def bars_only(axes: "Axes", names: list[str]) -> None:
    """Strips the axes down to the names of horizontal bars, for the bars carry their own figures."""
    axes.set_yticks(range(len(names)), names)
    axes.set(xticks=[], ylim=(max(len(names), 1) - 0.4, -0.6))
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    low, high = min(axes.dataLim.x0, 0), max(axes.dataLim.x1, 0)
    room = 0.12 * (high - low) or 1
    axes.set_xlim(low - room if low < 0 else low, high + room)
