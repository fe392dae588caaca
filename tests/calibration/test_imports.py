import json

import numpy as np
import pytest

from calibration import import_response
from instruments.errors import InputError
from instruments.mock.link import LinkSettings

MHZ = np.linspace(0.1, 200, 400)
GAIN = 0.05 / (1 + 1j * MHZ / 20)
DB, DEGREES = 20 * np.log10(np.abs(GAIN)), np.angle(GAIN, deg=True)


def table(heading, *columns):
    rows = [",".join(f"{value:.10e}" for value in row) for row in zip(*columns, strict=True)]
    return "\n".join([heading, *rows, ""]).lstrip()


def touchstone(gain):
    zero = 0 * MHZ
    return table("# MHz S RI R 50", MHZ, zero, zero, gain.real, gain.imag, *4 * [zero]).replace(",", " ")


@pytest.mark.parametrize("name", ["lowpass_db.s2p", "zva67_ma.S2P", "n5242a_ri.s2p"])
def test_real_touchstone_files_read_to_their_values(shared, name):
    expected = json.loads((shared / "captures/expected.json").read_text())[f"touchstone/{name}"]
    found = import_response(shared / "captures/touchstone" / name)
    assert len(found.frequencies_hz) == expected["n_points"]
    assert found.frequencies_hz[0] == pytest.approx(expected["first_frequency_hz"])
    assert found.frequencies_hz[-1] == pytest.approx(expected["last_frequency_hz"])
    assert 20 * np.log10(found.gain[0][0][0]) == pytest.approx(expected["s21_db_first"], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table("Frequency (MHz),Gain (dB),Phase (deg)", MHZ, DB, DEGREES), "utf-16"),
        (table("f_GHz,magnitude linear,phase_rad", MHZ / 1e3, np.abs(GAIN), np.angle(GAIN)), "utf-8-sig"),
        (table("Freq(Hz),S11(DB),S21(REAL),S21(IMAG)", MHZ * 1e6, 0 * DB, GAIN.real, GAIN.imag), "ascii"),
        (table("FREQ/KHZ,S21,Phase °", MHZ * 1e3, DB, DEGREES).replace(",", ";").replace(".", ","), "cp1252"),
        (table("", MHZ[::-1] * 1e6, DB[::-1], DEGREES[::-1]), "ascii"),
    ],
    ids=["decibels", "linear", "analyser", "decimal commas", "bare and falling"],
)
def test_tables_read_alike(tmp_path, text, encoding):
    (tmp_path / "led.csv").write_text(text, encoding)
    found = import_response(tmp_path / "led.csv")
    np.testing.assert_allclose(found.response(MHZ * 1e6)[:, 0, 0], GAIN, rtol=1e-6)
    assert found.bandwidth_3db_hz[0].value == pytest.approx(20e6, rel=1e-3)
    assert found.bandwidth_3db_hz[0].uncertainty is None


def test_a_missing_phase_is_taken_as_minimum(tmp_path):
    (tmp_path / "led.csv").write_text(table("MHz,dB", MHZ, DB))
    found = import_response(tmp_path / "led.csv")
    # Holding the gain above the table takes away a delay of 1 / (pi^2 f_top).
    expected = DEGREES + np.degrees(2 / np.pi * MHZ / 200)
    np.testing.assert_allclose(found.phase_deg[0][0][:100], expected[:100], atol=0.3)
    assert "minimum phase" in found.notes[1]


def test_two_files_are_two_channels_and_the_profile_fills_in_the_rest(tmp_path):
    (tmp_path / "a.s2p").write_text(touchstone(GAIN), "utf-16")
    (tmp_path / "b.s2p").write_text(touchstone(0.4 * GAIN))
    found = import_response([tmp_path / "a.s2p", tmp_path / "b.s2p"])
    assert found.channel_ratio.value == pytest.approx(0.4)
    with pytest.raises(InputError, match="no noise"):
        found.noise_density([1e6])
    link = found.to_link(LinkSettings(snr_db=20, gain=0.5, sfo_ppm=7), 2, (1e6, 50e6), 1e-9)
    snr = np.abs(np.diag(link.response([20e6])[0])) ** 2 * 1e-9 / link.noise_density([20e6])[:, 0]
    np.testing.assert_allclose(snr, [50, 8], rtol=1e-3)
    assert link.settings.sfo_ppm == 7


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", table("Frequency,dB", MHZ, DB), "no unit"),
        ("a.csv", table("MHz,Gain", MHZ, np.abs(GAIN)), "cannot tell"),
        ("a.csv", table("MHz,deg", MHZ, DEGREES), "needs a frequency column"),
        ("a.csv", table("MHz,dB", MHZ - 5, DB), "negative frequency"),
        ("a.csv", table("MHz,dB", MHZ, -1e9 * DB), "absurdly large"),
        ("a.txt", touchstone(GAIN), "end its name"),
        ("a.s2p", touchstone(GAIN)[:-40], "not a valid Touchstone"),
        ("a.s2p", touchstone(0 * GAIN), "zero at every"),
        ("a.s2p", "", "0 frequencies"),
        ("a.s1p", "# MHz S DB R 50\n1 0 0\n2 0 0\n", "one port"),
    ],
    ids=range(10),
)
def test_unusable_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        import_response(tmp_path / name)
