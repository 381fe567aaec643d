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
_SENSITIVITIES = 1, 1.25, 1.5, 2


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
    """tracks in an image of noise alone, the mean of 20, at sensitivities of 1, 1.25, 1.5 and 2"""
    for name, draw in (
        {"white": lambda rng: rng.standard_normal((200, 300))} | ridges.NOISES
    ).items():
        images = [draw(np.random.default_rng(seed)) for seed in range(20)]
        counts = [
            np.mean([len(mc.track(each, sensitivity=s)) for each in images]) for s in _SENSITIVITIES
        ]
        standard = ridges.scene(0, shape=images[0].shape)[0]
        ratio = seconds(mc.track, images[0]) / seconds(mc.track, standard)
        print(f"  {name}: {np.round(counts, 2)}, in {ratio:.1f} of a scene's time", flush=True)
    faint = [
        _mean(lambda image, s=s: mc.track(image, sensitivity=s).rows, weakest=0.35)[0]
        for s in _SENSITIVITIES[:2]
    ]
    print(f"  F1 at a weakest peak of 0.35: {np.round(faint, 2)}")
    if (radar := load("gpr_profile")) is not None:
        print("  radar:", [len(mc.track(radar, sensitivity=s)) for s in (*_SENSITIVITIES, 3)])


def singing() -> None:
    """the share of three harmonics that is found, and of the silence that is left empty"""
    if (song := load("singing.npz")) is not None:
        print(
            " ", np.round(ridges.harmonics_and_silence(_ours(song["magnitude"]), song["f0_row"]), 3)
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


if __name__ == "__main__":
    main(accuracy, spoilt, false_tracks, singing, speed)
