"""The figures of a campaign's report."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hertzguard.models.arrays import Matrix, Vector

from ..report.canvas import BAD, BAND, COLOURS, FAINT, GOOD, MUTED, Picture, label, new_figure, save_figure
from .result_files import Findings
from .tally import MOST_KEPT
from .verdict_text import power_unit, worst_first

MOST_VARIATIONS = 25
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−"))


def _bands(findings: Findings) -> list[tuple[float, float]]:
    return sorted({tuple(each["band_hz"]) for each in findings.summary["variations"] if each["band_hz"]})


def _draw_envelope(axes: Axes, envelope: Matrix, band: tuple[float, float]) -> bool:
    """Returns whether the scale is logarithmic outside the band."""
    until, lowest, low_5, low_median, high_median, high_95, highest = envelope.T
    edges = np.append(0, until)
    axes.axhspan(*band, color=BAND, zorder=0, label="band")
    for low, high, colour, name in (
        (lowest, highest, "#c5dcee", "every run"),
        (low_5, high_95, "#77b0d8", "95% of runs, on each side"),
        (low_median, high_median, COLOURS[0], "half of the runs, on each side"),
    ):
        axes.stairs(high, edges, baseline=low, fill=True, color=colour, linewidth=0, label=name)
    for extreme in (lowest, highest):
        axes.stairs(extreme, edges, baseline=None, color=COLOURS[0], linewidth=0.6)
    for edge in band:
        axes.axhline(edge, color=GOOD, linewidth=0.8, linestyle="--")
    bottom, top = min(np.nanmin(lowest), band[0]), max(np.nanmax(highest), band[1])
    reach, width = max(-bottom, top), max(-band[0], band[1])
    stretched = bool(reach > 5 * width)
    if stretched:
        axes.set_yscale("symlog", linthresh=width)
        decades = width * 10.0 ** np.arange(np.ceil(np.log10(reach / width)) + 1)
        axes.set_yticks([*-decades, 0, *decades])
        axes.yaxis.set_major_formatter(_PLAIN)
        axes.minorticks_off()
    room = 1.5 if stretched else 1.1
    axes.set(xlim=(0, edges[-1]), ylim=(room * bottom, room * top))
    return stretched


def envelope_figure(folder: Path, findings: Findings) -> Picture:
    """The lowest and the highest frequency of any source over time: by variation, if there are only a few."""
    summary, bands, whole = findings.summary, _bands(findings), findings.envelopes[0]
    panels = [
        (label(each["variation"], f"variation {number}", 48), envelope, each["band_hz"])
        for number, (each, envelope) in enumerate(
            zip(summary["variations"], findings.envelopes[1:], strict=False), 1
        )
        if each["failed_runs"] < each["runs"]
    ] or [("", whole, (max(low for low, _ in bands), min(high for _, high in bands)))]
    columns, rows = min(len(panels), 2), (len(panels) + 1) // 2
    figure, stretched = new_figure(3.4 if rows == 1 else 0.6 + 1.9 * rows, wide=True), False
    for place, (title, envelope, band) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        stretched |= _draw_envelope(axes, envelope, band)
        axes.set_title(title)
        axes.set_xlabel("Time, s" if place >= len(panels) - columns else "")
        axes.set_ylabel("" if place % 2 else "Frequency deviation, Hz")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=4)
    remarks = {
        f"The lowest and the highest frequency of any source, in steps of {whole[0, 0]:.3g} s.": True,
        "The band is the narrowest of the sweep.": len(bands) > 1 and len(findings.envelopes) == 1,
        "Where runs go far outside the band, the scale is logarithmic there.": stretched,
        "A run that diverges is held where it was stopped.": summary["diverged_runs"],
        "Failed runs are left out.": summary["failed_runs"],
        f"The inner ranges rest on at most {MOST_KEPT:,} runs.": summary["runs"] > MOST_KEPT,
    }
    caption = " ".join(remark for remark, applies in remarks.items() if applies)
    alt = "Envelope of the frequency over time"
    return save_figure(figure, folder, "campaign-envelope", caption=caption, alt=alt)


def _histogram(axes: Axes, values: Vector, unsafe: Vector, bins: Any) -> None:
    groups = [(values[unsafe == 0], COLOURS[0], "safe"), (values[unsafe == 1], BAD, "unsafe")]
    data, colours, names = zip(*(group for group in groups if len(group[0])), strict=True)
    axes.hist(data, bins, stacked=True, color=colours, label=names, edgecolor="white", linewidth=0.3)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins="auto"))
    axes.set_ylabel("Runs")
    axes.figure.legend(loc="outside upper left", ncols=2)


def margin_figure(folder: Path, findings: Findings) -> Picture:
    """How near the runs came to the edge of the band."""
    margins, width = findings.margins_hz, max(max(-low, high) for low, high in _bands(findings))
    # A run on the edge, to within rounding, is safe and belongs to the right of the line.
    margins = np.where(findings.unsafe == 0, np.maximum(margins, 0), margins - 1e-12)
    figure = new_figure()
    axes = figure.subplots()
    stretched = margins.min() < -5 * width
    low, high = -width if stretched else min(margins.min(), 0), max(margins.max(), 0)
    step = max(high - low, 0.01 * width) / (15 if stretched else 30)
    bins = step * np.arange(low // step - 1, high // step + 2)
    if stretched:
        far = np.geomspace(1.001 * margins.min(), bins[0], 16)
        bins = np.append(far[:-1], bins)
        axes.set_xscale("symlog", linthresh=width)
        axes.set_xticks([width, 0, *-width * 10.0 ** np.arange(np.log10(-far[0] / width))])
        axes.xaxis.set_major_formatter(_PLAIN)
        axes.minorticks_off()
    _histogram(axes, margins, findings.unsafe, bins)
    axes.axvline(0, color=GOOD, linewidth=0.8, linestyle="--")
    axes.set_xlabel("Least distance to the band's edge, Hz")
    caption = "How near each run came to the edge. A negative distance is outside the band."
    return save_figure(
        figure, folder, "campaign-margin", caption=caption, alt="Histogram of the runs' margins"
    )


def effort_figure(folder: Path, findings: Findings) -> Picture:
    """What the runs asked of the sources."""
    unit = power_unit(findings.summary)
    figure, efforts = new_figure(), findings.efforts_pu * unit.scale
    axes = figure.subplots()
    bins = np.linspace(0, 1.02 * efforts.max() or 1, 31)
    if efforts.max() > 100 * efforts.min() > 0:
        bins = np.geomspace(efforts.min() / 1.02, 1.02 * efforts.max(), 31)
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(_PLAIN)
    _histogram(axes, efforts, findings.unsafe, bins)
    axes.set_xlabel(f"Largest set-point, {unit.name}")
    caption = "The largest |P_set| of any source in each run. Hold it against what the sources can give."
    return save_figure(
        figure, folder, "campaign-effort", caption=caption, alt="Histogram of the runs' effort"
    )


def variation_figure(folder: Path, findings: Findings) -> Picture:
    """The unsafe share and the peak of each variation."""
    summary = findings.summary
    variations = summary["variations"]
    shown = worst_first(variations)[:MOST_VARIATIONS] if len(variations) > MOST_VARIATIONS else variations
    figure = new_figure(0.9 + 0.24 * len(shown), wide=True)
    shares, peaks = figure.subplots(1, 2, sharey=True)
    for place, each in enumerate(shown):
        colour = BAD if each["unsafe_runs"] else MUTED if each["failed_runs"] else COLOURS[0]
        shares.plot(100 * np.array(each["unsafe_interval"]), [place] * 2, color=FAINT, linewidth=4)
        if each["peak_df_hz"] is None:
            shares.text(50, place, "failed", ha="center", va="center", fontsize=8)
        else:
            shares.plot(100 * each["unsafe_share"], place, "o", color=colour, markersize=5)
            peaks.plot(each["peak_df_hz"], place, "o", color=colour, markersize=5, clip_on=False)
    found = [each["peak_df_hz"] for each in shown if each["peak_df_hz"] is not None]
    if found and max(found) > 30 * min(found) > 1e-3:
        peaks.set_xscale("log")
        peaks.xaxis.set_major_formatter(_PLAIN)
    else:
        peaks.set_xlim(0, 1.1 * max([*found, *(high for _, high in _bands(findings))]))
    if len(bands := _bands(findings)) == 1:
        peaks.axvline(max(-bands[0][0], bands[0][1]), color=GOOD, linewidth=0.8, linestyle="--")
    names = [label(each["variation"], f"variation {variations.index(each) + 1}", 48) for each in shown]
    shares.set_yticks(range(len(shown)), names)
    shares.set(xlim=(-3, 103), ylim=(len(shown) - 0.4, -0.6), xlabel="Unsafe runs, %")
    peaks.set_xlabel("Largest |df| of any run, Hz")
    which = (
        "each variation"
        if shown is variations
        else f"the {len(shown)} worst of {len(variations):,} variations"
    )
    caption = f"The unsafe share and the peak of {which}."
    if summary["random"]:
        caption += f" The grey bars are {100 * summary['confidence']:g}% intervals."
    return save_figure(
        figure, folder, "campaign-variations", caption=caption, alt="Unsafe share by variation"
    )
