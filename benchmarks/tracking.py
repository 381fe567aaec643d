"""`track`, beside laptrack."""

from collections.abc import Callable
from functools import partial

import networkx
import numpy as np
from laptrack import LapTrack
from scipy import ndimage

import modelcs as mc
from tests import ridges
from tests.real_signals import load

from .common import in_new_process, main, seconds

SEEDS = range(100, 132)
_SENSITIVITIES = 1, 1.5, 2, 3


def linked_peaks(image: np.ndarray, threshold: float) -> np.ndarray:
    """The peaks of the smoothed image above `threshold` deviations, linked by laptrack."""
    smooth = ndimage.gaussian_filter(image, (1.2, 1.0))
    smooth /= 1.48 * np.median(np.abs(smooth))
    is_peak = (smooth == ndimage.maximum_filter1d(smooth, 5, axis=0)) & (smooth > threshold)
    peaks = [np.flatnonzero(column)[:, None] * 1.0 for column in is_peak.T]
    linker = LapTrack(cutoff=2.5**2, gap_closing_cutoff=5**2, gap_closing_max_frame_count=5)
    graph, tracks = linker.predict(peaks).to_undirected(), []
    for nodes in networkx.connected_components(graph):
        if len(nodes) >= 15:
            columns, rows = np.transpose([(j, peaks[j][i, 0]) for j, i in sorted(nodes)])
            tracks.append(np.interp(range(len(peaks)), columns, rows, np.nan, np.nan))
    return np.reshape(tracks, (-1, len(peaks)))


def _mean(follow: Callable[[np.ndarray], np.ndarray], **options: float) -> np.ndarray:
    scenes = (ridges.scene(seed, **options) for seed in SEEDS)
    return np.mean([ridges.f1_and_idf1(follow(image), true) for image, true in scenes], 0).round(3)


def _ours(image: np.ndarray) -> np.ndarray:
    return mc.track(image).rows


def accuracy() -> None:
    """F1 and IDF1 by the weakest peak; laptrack has the best of three thresholds for each"""
    for weakest in (0.5, 1, 2, 4):
        peers = [_mean(partial(linked_peaks, threshold=t), weakest=weakest) for t in (2, 2.7, 3.5)]
        print(f"  {weakest}: {_mean(_ours, weakest=weakest)}, laptrack {max(peers, key=sum)}")
    for options in ({"width": 0.8}, {"width": 3}, {"slope": 3}, {"width": 3, "slope": 3}):
        print(f"  {options}: {_mean(_ours, **options)}", flush=True)


def spoilt() -> None:
    """F1 and IDF1 at a weakest peak of 2, and the tracks in 50 images of pure noise"""
    rng = np.random.default_rng(0)
    for name, spoil in {"clean": lambda image, rng: image, **ridges.SPOILT}.items():
        false = sum(len(mc.track(spoil(rng.standard_normal((200, 300)), rng))) for _ in range(50))
        found = _mean(lambda image, spoil=spoil: _ours(spoil(image, rng)))
        print(f"  {name}: {found}, {false}", flush=True)


def false_tracks() -> None:
    """tracks in an image of noise alone, the mean of 20, at sensitivities of 1, 1.5, 2 and 3"""
    for name, draw in (
        {"white": lambda rng: rng.standard_normal((200, 300))} | ridges.NOISES
    ).items():
        images = [draw(np.random.default_rng(seed)) for seed in range(20)]
        counts = [
            np.mean([len(mc.track(each, sensitivity=s)) for each in images]) for s in _SENSITIVITIES
        ]
        print(f"  {name}: {np.round(counts, 2)}", flush=True)
    faint = [
        _mean(lambda image, s=s: mc.track(image, sensitivity=s).rows, weakest=0.35)[0]
        for s in _SENSITIVITIES
    ]
    print(f"  F1 at a weakest peak of 0.35: {np.round(faint, 2)}")
    if (radar := load("gpr_profile")) is not None:
        print("  radar:", [len(mc.track(radar, sensitivity=s)) for s in _SENSITIVITIES])


def singing() -> None:
    """the shares of three harmonics found and of silence left empty, and the switches"""
    image, pitch = ridges.melody([200, 250, 224, 300, 267, 200, 212], vibrato=0.015)
    for name, follow in {"track": _ours, "laptrack": partial(linked_peaks, threshold=2.7)}.items():
        print(f"  a melody, {name}: {ridges.switches(follow(image), pitch)} switches")
    if (song := load("singing.npz")) is not None:
        rows = _ours(song["magnitude"])
        shares = np.round(ridges.harmonics_and_silence(rows, song["f0_row"]), 3)
        print(
            f"  the singer: {shares}, {ridges.switches(rows, song['f0_row'])} in {len(rows)} tracks"
        )


def real_images() -> None:
    """the share of the labels that a track meets, beside each column's maximum"""

    def share(rows: np.ndarray, labels: np.ndarray, within: float) -> float:
        return (np.abs(np.atleast_2d(rows) - labels) <= within).any(axis=0).sum()

    if (mel := load("singing_mel.npz")) is None:
        return
    pitch, curves = np.log2(mel["f0"]), load("dispersion.npz")
    followers = {"track": _ours, "maximum": lambda image: image.argmax(axis=0)}
    for name, follow in followers.items():
        found = np.log2(np.interp(follow(mel["decibels"]), np.arange(128), mel["hertz"]))
        sung = share(found, pitch, 1 / 24) / np.isfinite(pitch).sum()
        pairs = zip(curves["images"], curves["rows"], strict=True)
        picked = sum(share(follow(image), rows, 10) for image, rows in pairs)
        print(
            f"  {name}: mel {sung:.2f}, dispersion {picked / np.isfinite(curves['rows']).sum():.2f}"
        )


def speed() -> None:
    """seconds for 200 x 300, and for 512 rows with the whole process's peak memory"""
    images = [ridges.scene(seed)[0] for seed in SEEDS]
    ours = np.median([seconds(mc.track, image, repeats=1) for image in images])
    theirs = np.median([seconds(linked_peaks, image, 2.7, repeats=1) for image in images])
    print(f"  {ours:.2f} s; laptrack {theirs / ours:.1f} times as long", flush=True)
    for parts in (5, 20):
        took, peak = in_new_process(
            "from tests.ridges import scene as s\n"
            f"image = np.hstack([s(i, shape=(512, 1000), count=12)[0] for i in range({parts})])\n"
            "def work(): mc.track(image)"
        )
        print(f"  {parts},000 columns: {took:.0f} s, {peak:.2f} GiB", flush=True)


def time_by_content() -> None:
    """the time for an image, over the mean time for three scenes of its size"""
    images = {name: draw(np.random.default_rng(0)) for name, draw in ridges.NOISES.items()}
    images["a melody in close frames"] = ridges.melody([200, 250, 224, 300] * 2, hop=16)[0]
    if (song := load("singing.npz")) is not None:
        images |= {"singing": song["magnitude"], "mel": load("singing_mel.npz")["decibels"]}
        names = "robin_stft gpr_profile kymograph gom_gather usgs_section marmousi2_reflectivity"
        images |= {name: load(name) for name in names.split()}
    for name, image in images.items():
        scenes = [ridges.scene(seed, shape=image.shape)[0] for seed in range(3)]
        ratio = seconds(mc.track, image) / np.mean([seconds(mc.track, each) for each in scenes])
        print(f"  {name}: {ratio:.1f}", flush=True)


if __name__ == "__main__":
    main(accuracy, spoilt, false_tracks, singing, real_images, speed, time_by_content)
