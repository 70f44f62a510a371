"""The report: one HTML file with no script and nothing to fetch."""

import io
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from sfp._version import __version__
from sfp.io.atomic import PathLike, atomic_path
from sfp.report import markup
from sfp.report.figures import png_bytes
from sfp.report.panels import Panel, draw, make_panels
from sfp.solver.result import Result, Status

_LONGEST_SIDE = 1024
_NOTES = {"warnings": "Warnings", "mended": "Mended"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff;
  max-width: 1200px; margin: 0 auto; padding: 16px 20px; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin: .5rem 0 1rem }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .6rem }
.verdict { border-left: 6px solid; background: #f6f8fa; padding: .7rem 1rem }
.verdict strong { display: block; font-size: 1.1rem }
.warnings { border-color: #bf8700; background: #fff8c5 }
.mended { border-color: #59636e }
.panels, .columns { display: grid; gap: 16px 20px; align-items: start }
.panels { grid-template-columns: repeat(auto-fit, minmax(min(260px, 100%), 1fr)) }
.columns { grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
section { overflow-x: auto }
figure { margin: 0; max-width: 560px }
figure img { display: block; width: 100% }
figcaption { margin-top: .3rem }
small, footer { display: block; color: #59636e; font-size: .85rem }
footer { margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0 }
th { font-weight: normal; color: #59636e }
tr + tr { border-top: 1px solid #d8dee4 }
pre { background: #f6f8fa; padding: .7rem 1rem; white-space: pre-wrap; user-select: all }
"""


class _Pictured(Protocol):
    """What an imaging task returns."""

    @property
    def image(self) -> ArrayLike: ...
    @property
    def result(self) -> Result: ...
    @property
    def estimates(self) -> Mapping[str, Any]: ...
    @property
    def baseline(self) -> Callable[[], ArrayLike]: ...


def write_report(
    path: PathLike,
    result: Result | _Pictured,
    *,
    title: str = "sfp",
    panels: Mapping[str, ArrayLike | Figure] | None = None,
    facts: Mapping[str, Any] | None = None,
    command: str | None = None,
) -> None:
    """Write a self-contained page on one solve.

    Args:
        path: the HTML file.
        result: gives the verdict, the measures and the convergence plot. A `Reconstruction` also
            gives the panels and the facts, by default.
        title: the page's heading.
        panels: arrays by caption, drawn as by `save_panels`; or Matplotlib figures.
        facts: estimates and scores by name; values may be lists and dicts. Lists named
            "warnings" and "mended" are set under the verdict.
        command: the command that repeats the run.

    Examples:
        >>> sfp.report.write_report("page.html", sfp.solve([[1, 1]], None, sfp.sets.Point(4)))
    """
    if not isinstance(result, Result):
        if panels is None:
            panels = {"Baseline": result.baseline(), "Result": result.image}
        facts, result = result.estimates if facts is None else facts, result.result
    arrays = {name: each for name, each in (panels or {}).items() if not isinstance(each, Figure)}
    pictures = "".join(map(_figure, make_panels(arrays))) + "".join(
        _captioned(markup.image_tag(png_bytes(each), name), name)
        for name, each in (panels or {}).items()
        if isinstance(each, Figure)
    )
    named = _named(facts or {})
    notes = "".join(_note(name, label, named) for name, label in _NOTES.items())
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{markup.render(title)}: {result.status}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{markup.render(title)}</h1>
<p class="verdict" style="border-color:{markup.verdict_colour(result.status)}">
<strong>{markup.VERDICTS[result.status]}</strong> {markup.render(result.message)}</p>
{notes}
<div class="panels">{pictures}</div>
{"" if result.status == Status.COMPUTED else _solve(result)}
{_section("Estimates and settings", markup.render(named)) if named else ""}
{_section("To repeat this run", f"<pre>{markup.render(command)}</pre>") if command else ""}
<footer>Made by sfp-toolkit {__version__}</footer>
</body>
</html>
"""
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def picture_html(result: Result, image: ArrayLike, facts: Mapping[str, Any]) -> str:
    """An image beside its estimates, above the view of its solve, for a notebook."""
    (panel,) = make_panels({"Result": image})
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:24px;align-items:center">'
        f"{_figure(panel)}{markup.render(_named(facts))}</div>{markup.result_html(result)}"
    )


def _named(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {str(name).replace("_", " "): value for name, value in facts.items()}


def _note(name: str, label: str, facts: dict[str, Any]) -> str:
    """The fact `name`, if it lists anything, taken out of the table and set under the verdict."""
    if not isinstance(facts.get(name), list | tuple) or not facts[name]:
        return ""
    items = markup.render(facts.pop(name))
    return f'<p class="verdict {name}"><strong>{label}</strong> {items}</p>'


def _solve(result: Result) -> str:
    convergence = _section("Convergence", markup.convergence_tag(result))
    measures = _section("The solve", markup.render(markup.measures(result)))
    return f'<div class="columns">{convergence}{measures}</div>'


def _section(heading: str, content: str) -> str:
    return f"<section><h2>{heading}</h2>{content}</section>"


def _figure(panel: Panel) -> str:
    if panel.is_curve:
        figure = Figure(figsize=(4, 3), layout="constrained")
        draw(panel, figure.add_subplot())
        tag, note = markup.image_tag(png_bytes(figure), panel.caption), ""
    else:
        tag = _image(panel)
        ends = ("blue", "red") if panel.is_signed else ("black", "white")
        size = " × ".join(map(str, panel.values.shape[:2]))
        note = f"<small>{size}; {ends[0]} is {panel.low:.3g}, {ends[1]} {panel.high:.3g}</small>"
    return _captioned(tag, panel.caption, note)


def _captioned(tag: str, caption: str, note: str = "") -> str:
    return f"<figure>{tag}<figcaption>{markup.render(caption)}{note}</figcaption></figure>"


def _image(panel: Panel) -> str:
    image, stream = Image.fromarray(panel.rgb()), io.BytesIO()
    image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    image.save(stream, "PNG")
    style = "aspect-ratio:1;" if panel.is_stretched else ""
    if min(image.size) < 128:
        style += "image-rendering:pixelated"
    return markup.image_tag(stream.getvalue(), panel.caption, style=style)
