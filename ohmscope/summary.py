"""The closing figures of a run, as JSON keys and as sentences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ohmscope.console import Notices, counted, log, print_json, printable

DRIVER_COUNTS = ("frames", "missing_frames", "gaps", "damaged_packets", "recorded_frames")
NOUNS = {
    "frames": "frame",
    "images": "image",
    "missing_frames": "missing frame",
    "skipped_frames": "skipped frame",
    "damaged_packets": "damaged packet",
}
"""What one of each count is called."""


def as_one_driver(lives: Sequence[Mapping[str, Any]], *, recorded: bool) -> dict[str, Any]:
    """The summary of a driver and its successors. They count on where they share a recording."""
    merged = {key: value for life in lives for key, value in life.items()}
    if not recorded:
        merged |= {key: sum(life.get(key, 0) for life in lives) for key in DRIVER_COUNTS}
    if resumed := [life["resumed"] for life in lives if "resumed" in life]:
        merged["resumed"] = resumed[0]
    merged["closed"] = lives[-1].get("closed")
    merged["closed_empty"] = all(life.get("closed_empty") for life in lives)
    return merged


def driver_figures(summary: Mapping[str, Any], recording: object) -> dict[str, Any]:
    figures = {key: summary.get(key, 0) for key in DRIVER_COUNTS}
    if "resumed" in summary or "watch" in summary:
        earlier = summary.get("resumed", {"frames": 0, "next_index": 0})
        figures["frames"] = max(figures["frames"] - earlier["next_index"], 0)
        figures["recorded_frames"] = max(figures["recorded_frames"], earlier["frames"])
        figures |= {"resumed_frames": earlier["frames"], **summary.get("watch", {})}
    kept = recording is not None and figures["recorded_frames"] > 0
    return figures | {"recording": str(recording) if kept else None}


def recon_figures(lives: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Counts add up over restarts. The latency is that of the last process that could tell it."""
    timed = next((life for life in lives[::-1] if life.get("latency_median") is not None), None)
    findings = [life.get("findings", {}) for life in lives]
    return {
        "images": sum(life.get("images", 0) for life in lives),
        "skipped_frames": sum(life.get("skipped_frames", 0) for life in lives),
        "latency_ms": {
            key: 1000 * timed[f"latency_{key}"] if timed else None for key in ("median", "p99")
        },
        "invalid_images": sum(found.get("invalid_images", 0) for found in findings),
        "electrode_faults": [
            fault for found in findings for fault in found.get("electrode_faults", ())
        ],
        **_field_figures([found["field"] for found in findings if "field" in found]),
    }


def _field_figures(lives: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    if not lives:
        return {}
    inversions = sum(life["baseline_inversions"] for life in lives)
    fits = {key: lives[-1].get(key) for key in ("baseline_chi2", "chi2")}
    return {"baseline_inversions": inversions, **fits}


def print_summary(figures: Mapping[str, Any], notices: Notices, *, as_json: bool) -> None:
    log(" ".join(_sentences(figures)))
    if as_json:
        print_json({**figures, **notices.as_json()})
    else:
        print(printable("\n".join(_sentences(figures))), flush=True)


def _sentences(figures: Mapping[str, Any]) -> list[str]:
    keys = ("frames", "images", "missing_frames", "damaged_packets")
    shown = [key for key in keys if key in figures and (figures[key] or key != "damaged_packets")]
    lines = [", ".join(counted(figures[key], NOUNS[key]) for key in shown) + "."]
    latency = figures.get("latency_ms", {})
    if latency.get("median") is not None:
        lines.append(
            f"From frame to image: {latency['median']:.1f} ms (median), "
            f"{latency['p99']:.1f} ms (99th percentile)."
        )
    if figures.get("chi2") is not None:
        fits = "{baseline_chi2:.2f} for the baseline, {chi2:.2f} for the last sweep"
        lines.append(f"chi2: {fits.format(**figures)}.")
    if figures.get("skipped_files"):
        lines.append(f"Skipped {counted(len(figures['skipped_files']), 'file')}.")
    if figures.get("recording"):
        recorded = counted(figures["recorded_frames"], "frame")
        lines.append(f"Recorded {recorded} in {figures['recording']}")
    if figures.get("screenshot"):
        lines.append(f"Saved a picture of the window as {figures['screenshot']}")
    return lines
