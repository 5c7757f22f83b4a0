"""What goes into `locate` and what comes out: positions, errors, files, plots and the command."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy
from matplotlib import pyplot
from plane_waves import AIR, RING, recording, snapshots

from mvalse_dist import Covariance, Directions, InputError, covariance, locate
from mvalse_dist.cli import main
from mvalse_dist.location.positions import check_positions, line

NARROW = snapshots(6 * RING, [(40, 30)])
SOUND = recording(RING, [(70, 25)], 4000)
SPACE = 6 * RING + np.outer(np.arange(8) % 3, [0, 0, 0.3])
KINDS = {
    "disc": lambda: locate(NARROW, 6 * RING, wavelength=1),
    "sphere": lambda: locate(snapshots(SPACE, [(40, -30)]), SPACE, wavelength=1),
    "line": lambda: locate(snapshots(line(6, 0.9), [(40, 0)]), line(6, 0.9), wavelength=1),
    "speeds": lambda: locate(SOUND, RING, band=(300, 3000), sample_rate=8000),
    "none": lambda: locate(SOUND, RING, order=0, **AIR),
}


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3.5,4\n",
        "\ufeffx,y,z\r\n1,2,0\r\n3.5,4,0\r\n",
        "id,y,x,gain\n7,2,1,9\n8,4,3.5,9\n",
        "name;X (mm);Y [cm]\na;1000;200\nb;3500,0;400\n",
        "# y x\n2 1\n\n4   3.5\n",
        "left, 1, 2\nright, 3.5, 4\n",
    ],
)
def test_positions_from_a_file(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, "utf-8")
    assert check_positions(tmp_path / "p.csv", 2, "it").tolist() == [[1, 2, 0], [3.5, 4, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no positions"),
        ("lat,lon\n52,6\n53,7\n", "named x, y and z"),
        ("x (ft),y (m)\n1,2\n3,4\n", "'x \\(ft\\)'"),
        ("0,1,2,3\n1,4,5,6\n", "more than 3 columns"),
        ("1,2\n3\n", "all of one length"),
        ("1,2\n3,\n", "no y for sensor 1"),
        ("1,2\n3,nan\n", "finite"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        check_positions(tmp_path / "p.csv", 2, "it")


@pytest.mark.parametrize(
    ("data", "positions", "options", "message"),
    [
        (NARROW, RING, {}, "give wavelength"),
        (NARROW, RING, {"wavelength": 1, **AIR}, "not both"),
        (NARROW, RING, {"wavelength": 0}, "positive number of metres"),
        (NARROW, RING, {"wavelength": [1, 2]}, "as many Covariances"),
        (NARROW, RING, {"wavelength": 1, "channels": [0, 1]}, "applies to a recording"),
        (NARROW, RING, {"wavelength": 1, "order": 8}, "too high"),
        (NARROW, RING, {"wavelength": 1, "elevation": 90}, "between -90 and 90"),
        (NARROW, RING.T, {"wavelength": 1}, "transpose"),
        (NARROW, RING[8 * [2]], {"wavelength": 1}, "not all be the same"),
        (NARROW, RING * 1j, {"wavelength": 1}, "real numbers"),
        (NARROW, RING * 1e5, {"wavelength": 1}, "in metres"),
        (NARROW.real, RING, {"wavelength": 1}, "is real"),
        (NARROW * 0, RING, {"wavelength": 1}, "all zeros"),
        (Covariance(np.eye(8), 9), RING, AIR, "one frequency"),
        (SOUND, RING[:6], AIR, "choose channels"),
        (SOUND, RING, AIR | {"band": (300, 5000)}, "between 0 and 4000 Hz"),
        (SOUND, RING, AIR | {"band": (3000, 300)}, "low < high"),
        (SOUND, RING, AIR | {"band": (0, 1)}, "no bin"),
        (SOUND, RING, AIR | {"sample_rate": None}, "no sample rate"),
        (SOUND, RING, AIR | {"speed": -1}, "positive number of m/s"),
        (SOUND, RING, AIR | {"min_speed": 100}, "without a speed"),
        (SOUND, RING, AIR | {"segment": 8192}, "fewer than a frame"),
        (SOUND, RING, AIR | {"segment": 255}, "even"),
        (SOUND, RING, AIR | {"speed": None, "elevation": 0}, "needs the speed"),
        (SOUND, line(8, 0.1), AIR | {"speed": None}, "cannot tell the speed"),
        (SOUND * 0, RING, AIR, "all zeros"),
        (np.where(np.arange(4000) == 77, np.nan, SOUND), RING, AIR, "NaN"),
    ],
)
def test_bad_input(data, positions, options, message):
    with pytest.raises(InputError, match=message):
        locate(data, positions, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_is_saved_shown_and_drawn(kind, tmp_path):
    found = KINDS[kind]()
    found.save(tmp_path / "d.json")
    assert Directions.load(tmp_path / "d.json") == found
    assert "nan" not in found.table().lower()
    assert found._repr_html_().count("<tr>") == (found.order + 1) * bool(found.order)
    pyplot.switch_backend("Agg")
    axes = found.plot()
    assert (axes.name == "polar") == (kind != "sphere")
    assert len(axes.texts) == found.order
    pyplot.close("all")
    with pytest.raises(AttributeError):
        found.azimuth = None


def test_the_beam_peaks_at_the_source():
    found = KINDS["disc"]()
    row, column = np.unravel_index(found.beam.argmax(), found.beam.shape)
    assert (found.beam_azimuths[column], found.beam_rows[row]) == (40, 30)


def test_version_1_opens():
    found = Directions.load(Path(__file__).parents[1] / "formats" / "v1" / "directions.json")
    assert found.azimuth == pytest.approx([70], abs=1)
    assert found.speed.tolist() == [343]
    assert found.bin_powers.shape == (len(found.frequencies), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "mvalse_dist.result"}, "not a saved result of locate"),
        ({"powers": [1, 2]}, "powers must be 1 numbers"),
        ({"converged": "yes"}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "d.json").write_text(json.dumps(KINDS["disc"]().to_dict() | change))
    with pytest.raises(InputError, match=message):
        Directions.load(tmp_path / "d.json")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.wavfile.write("a.wav", 8000, (SOUND.T / 10).astype("f4"))
    np.savetxt("p.csv", 6 * RING, delimiter=",", header="x,y,z")
    covariance(NARROW).save("a.cov")
    return lambda words: (main(["locate", *words.split()]), *capsys.readouterr())


def test_the_command(command):
    status, out, err = command(
        "a.wav --ring 8,0.1 --band 300,3000 --speed 343 --save d.json --plot d.png"
    )
    assert (status, out) == (0, Directions.load("d.json").table() + "\n")
    assert Directions.load("d.json").azimuth == pytest.approx([70], abs=1)
    assert "Hann frames" in err
    assert Path("d.png").stat().st_size
    for words, azimuth in (
        ("a.cov --positions p.csv --wavelength 1", 40),
        ("a.wav --ring 8,0.1 --frequency 2000 --speed 343 --segment 64", 70),
        ("a.wav --line 2,0.2 --channels 4,0 --band 300,3000 --speed 343 --elevation 25", 70),
    ):
        assert json.loads(command(f"{words} --json")[1])["azimuth"] == pytest.approx(
            [azimuth], abs=2
        )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.wav --band 300,3000", "--positions --ring --line"),
        ("a.wav --ring 8,0.1", "--band LOW,HIGH"),
        ("a.wav --ring 8 --band 300,3000", "such as 8,0.05"),
        ("a.wav --ring 8,0.1 --band 300", "two frequencies"),
        ("a.wav --positions q.csv --band 300,3000", "q.csv"),
        ("a.cov --ring 8,0.1 --band 300,3000", "one frequency"),
    ],
)
def test_the_command_refuses_in_one_line(command, words, message):
    status, out, err = command(words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
