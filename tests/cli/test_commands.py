"""The command line, and the pictures."""

import os
import re
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest

import modelcs as mc
from modelcs._cli import main
from tests import seismic
from tests.problems import easy, layers


@pytest.mark.parametrize("flags", ["", "--per-column 5 --budget 30", "--measurements 320"])
def test_demo(flags, tmp_path, capsys):
    np.save(tmp_path / "x.npy", 1e-9 * layers((48, 24)))
    picture = tmp_path / "out.png"
    assert main(["demo", str(tmp_path / "x.npy"), "--plot", str(picture), *flags.split()]) == 0
    ours, plain = map(float, re.findall(r" error ([\d.e-]+)", capsys.readouterr().out))
    assert ours < plain
    assert matplotlib.image.imread(picture).std() > 0.05


def demo(job, tmp_path, capsys, *flags, array=None):
    if array is not None:
        np.save(tmp_path / "x.npy", array)
        flags = (str(tmp_path / "x.npy"), *flags)
    assert main(["demo", "--job", job, "--plot", str(tmp_path / "out.png"), *flags]) == 0
    assert matplotlib.image.imread(tmp_path / "out.png").std() > 0.05
    return capsys.readouterr().out


def test_demo_of_interpolate(tmp_path, capsys):
    ours, linear = map(float, re.findall(r"error (.*)", demo("interpolate", tmp_path, capsys)))
    assert ours < linear / 3
    volume = seismic.events((48, 8, 6))
    volume[:, 2, 3], volume[:, 5, 1] = np.nan, 0
    assert "Filled 2 of 48" in demo("interpolate", tmp_path, capsys, array=volume)


def test_demo_of_deconvolve(tmp_path, capsys):
    assert float(re.search(r"error (.*)", demo("deconvolve", tmp_path, capsys))[1]) < 0.3
    data = seismic.noisy(seismic.convolved(seismic.reflectors(0, (128, 24))), 20)
    np.save(wavelet := tmp_path / "w.npy", seismic.WAVELET)
    for flags in ([], ["--wavelet", str(wavelet)]):
        said = demo("deconvolve", tmp_path, capsys, *flags, array=data)
        assert float(re.search(r"residual is (\S*)", said)[1]) == pytest.approx(0.1, abs=0.03)
    assert main(["demo", "--wavelet", str(wavelet)]) == 1
    assert "needs --job deconvolve" in capsys.readouterr().err


def test_demo_of_track(tmp_path, capsys):
    spans = np.array(re.findall(r"columns +(\d+) to (\d+)", demo("track", tmp_path, capsys)), int)
    np.testing.assert_allclose(spans, [[0, 255], [30, 219], [0, 149], [100, 255]], atol=8)
    noise = np.random.default_rng(0).integers(0, 255, (40, 40), np.uint8)
    assert "found: 0" in demo("track", tmp_path, capsys, array=noise)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert re.fullmatch(r"modelcs \d+\.\d+\.\d+\n", capsys.readouterr().out)


@pytest.mark.parametrize(("flags", "unbuffered"), [("info", ""), ("info", "1"), ("--help", "")])
def test_a_closed_pipe_ends_it_quietly(flags, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "modelcs", flags]
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


FILES = {
    "missing": (lambda path: None, "No such file"),
    "text": (lambda path: path.write_text("1 2 3 4 5 6 7 8 9"), "cannot read"),
    "pickled": (lambda path: np.save(path, np.array([{}])), "pickled objects"),
    "1-D": (lambda path: np.save(path, np.ones(5)), "2-D"),
    "NaN": (lambda path: np.save(path, [[1, np.nan]]), "1 NaN"),
    "too short": (lambda path: np.save(path, np.ones((2, 9))), "per_column"),
}


@pytest.mark.parametrize("case", FILES)
def test_errors_take_one_line(case, tmp_path, capsys):
    write, message = FILES[case]
    write(tmp_path / "x.npy")
    assert main(["demo", str(tmp_path / "x.npy"), "--per-column", "3", "--budget", "4"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_sweep_and_info(tmp_path, capsys):
    flags = "sweep --shape 16 4 --per-column 1 --measurements 30 --trials 3 --solvers htp --csv"
    assert main([*flags.split(), str(tmp_path / "out.csv")]) == 0
    assert re.search(r"htp +30 +- +100%", capsys.readouterr().out)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 4
    assert main(["info"]) == 0
    assert re.search(r'GPU: .*\nbackend="auto" runs on', capsys.readouterr().out)


def test_pictures_show_their_data():
    A, x, model = easy()
    result, projection = mc.recover(A, A @ x.ravel(), model), model.project(x)
    shown = [ax.images[0].get_array() for ax in mc.plot.recovery(result, truth=2 * x).axes]
    np.testing.assert_array_equal(shown, [2 * x, result.x])
    residuals = mc.plot.recovery(result).axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(residuals, result.residuals)
    lines = mc.plot.paths(projection, x).axes[0].lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], projection.paths)


def test_sweep_of_another_model_with_a_threshold_and_no_bar(capsys):
    flags = "sweep --model sparse --shape 40 --k 2 --measurements 30 --trials 2 --snr-db 20"
    assert main([*flags.split(), "--threshold", "1e-4"]) == 0
    printed = capsys.readouterr()
    assert printed.out.split()[-5:] == ["0%", "0%", "to", "66%", "0.0001"]
    assert not printed.err
    assert main([*flags.split(), "--gap", "3"]) == 1
    assert "does not take --gap" in capsys.readouterr().err
    assert main([*flags.split(), "--solvers", "am-iht-rip1"]) == 1
    assert "every trial raised" in capsys.readouterr().err
