import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.stats
from support.stored import AWKWARD, BITS, NO_FRAME, decoded, store

import transceiver
from transceiver.cli import main


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_csv_has_a_row_for_every_capture_and_no_ber_without_a_frame(campaign):
    rows = read_csv(transceiver.export(campaign, "all.CSV"))
    assert [(row["point"], row["capture"], row["status"], row["outage"], row["ber"]) for row in rows] == [
        ("0", "0", "failed", "1", ""),
        ("0", "1", "failed", "1", ""),
        ("0", "2", "captured", "", ""),
        ("1", "0", "decoded", "1", "0.01"),
        ("1", "1", "failed", "1", ""),
        ("1", "2", "decoded", "0", "0.001"),
        ("3", "0", "decoded", "0", "0.0"),
    ]
    assert (rows[0]["cause"], rows[0]["link.snr_db"], rows[0]["emulated"]) == ("silence", "-5", "1")
    assert (float(rows[5]["snr_db_2"]), rows[5]["sfo_ppm"]) == (pytest.approx(-5), "-12.5")
    assert float(rows[6]["ber_high"]) == pytest.approx(1 - 0.025 ** (1 / BITS))


def test_summary_has_a_row_for_every_point(campaign):
    dark, mixed, waiting, clean = read_csv(transceiver.export(campaign, "points.csv", summary=True))
    assert (dark["ber"], dark["outage"], dark["mean_ber"]) == ("", "1.0", "0.5")
    assert (waiting["captures"], waiting["outage"], clean["ber"]) == ("0", "", "0.0")
    assert (float(mixed["ber"]), float(mixed["outage"])) == pytest.approx((1100 / (2 * BITS), 2 / 3))
    interval = scipy.stats.binomtest(2, 3).proportion_ci()
    assert (float(mixed["outage_low"]), float(mixed["outage_high"])) == pytest.approx(tuple(interval))


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+1", "-1+A1", "@SUM(A1)", "  =1")),
        ("a;=1+1", "a;'=1+1"),
        *((text, text) for text in ("<script>", "a-b", "two\nlines", AWKWARD[3])),
    ],
)
def test_text_stays_text_in_a_spreadsheet(tmp_path, text, cell):
    run = store(tmp_path / "run", [({text: text}, [NO_FRAME])], name=text)
    (row,) = read_csv(transceiver.export(run, "out.csv"))
    assert row["run"] == row[cell] == cell
    assert Path("out.csv").read_bytes().startswith(b"run," if text.isascii() else b"\xef\xbb\xbfrun,")


def test_a_swept_key_displaces_no_result(tmp_path):
    run = store(
        tmp_path / "run", [({"ber": "high", "bit errors": -1, "scope.channels": [1, 2]}, [decoded(5)])]
    )
    (row,) = read_csv(transceiver.export(run, "out.csv"))
    assert (row["ber"], row["swept_ber"], row["scope.channels"]) == ("5e-05", "high", "[1,2]")
    captures = scipy.io.loadmat(transceiver.export(run, "out.mat"), simplify_cells=True)["captures"]
    assert (captures["bit_errors"], captures["bit_errors_2"]) == (5, -1)


def test_mat_holds_both_tables(campaign):
    saved = scipy.io.loadmat(transceiver.export(campaign, "out.mat"), simplify_cells=True)
    np.testing.assert_array_equal(saved["captures"]["ber"], [np.nan, np.nan, np.nan, 0.01, np.nan, 0.001, 0])
    np.testing.assert_array_equal(saved["points"]["link_snr_db"], [-5, 10.5, -5, 10.5])
    np.testing.assert_allclose(saved["captures"]["cell_snr_db"][5][:, 3], [10, -5])
    assert list(saved["points"]["modem_pwc"]) == ["none", "none", "2d", "2d"]
    assert (saved["about"]["emulated"], saved["about"]["seed"]) == (1, 7)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="octave-cli is not on PATH")
def test_mat_loads_in_octave(tmp_path):
    points = [({"water": "é水 =1"}, [decoded(7), NO_FRAME]), ({"water": 3}, [decoded(0)])]
    transceiver.export(store(tmp_path / "run", points, name="tänk 水😀"), "out.mat")
    script = (
        "load out.mat; disp(jsonencode({about.name, points.water, captures.bit_errors, captures.cause, "
        "captures.cell_snr_db{1}(:, 1), size(captures.ber)}))"
    )
    done = subprocess.run(["octave-cli", "--norc", "--eval", script], capture_output=True, check=True)
    assert json.loads(done.stdout) == [
        "tänk 水\\U0001f600",
        ["é水 =1", "3"],
        [7, None, 0],
        ["", "silence", ""],
        pytest.approx([20, -3]),
        [3, 1],
    ]


def test_command_overwrites_only_when_forced(campaign, capsys):
    Path("out.csv").write_text("mine")
    assert main(["export", str(campaign), "--out", "out.csv"]) == 2
    assert "--force" in capsys.readouterr().err
    with pytest.raises(transceiver.InputError, match="already exists"):
        transceiver.export(campaign, "out.csv")
    assert Path("out.csv").read_text() == "mine"
    assert main(["export", str(campaign), "--out", "out.csv", "--summary", "--force", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"file": "out.csv"}
    assert len(read_csv("out.csv")) == 4


def test_bad_requests_write_nothing(campaign, tmp_path):
    empty = store(tmp_path / "empty", [({}, [])], captures=1)
    for run, out, cause in (
        (campaign, "out.xlsx", ".csv or .mat"),
        ("absent", "out.csv", "no such folder"),
        (empty, "out.mat", "no capture yet"),
    ):
        with pytest.raises(transceiver.InputError, match=cause):
            transceiver.export(run, out)
    assert list(tmp_path.iterdir()) == [empty]
