import pytest
from hypothesis import given
from hypothesis import strategies as st

from transceiver.profile.quantities import format_quantity, parse_count, parse_quantity


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *[
            ("bandwidth_hz", text, 6e7)
            for text in (
                *("60e6", "6E+7", "60000000", "60 MHz", "60MHz", "60M", "60 mhz", "60 MHZ", "0.06 GHz"),
                *(
                    "60,000,000",
                    "60.000.000",
                    "60 000 000",
                    "60_000_000",
                    "60\u00a0MHz",
                    "６０ ＭＨｚ",
                    "60 000 kHz",
                ),
            )
        ],
        ("bandwidth_hz", "2,5 MHz", 2.5e6),
        ("bandwidth_hz", "4.375 MHz", 4.375e6),
        ("bandwidth_hz", "1,234.5 Hz", 1234.5),
        ("sample_rate_hz", "1.25 GS/s", 1.25e9),
        ("sample_rate_hz", "50 MSa/s", 5e7),
        ("amplitude_vpp", "250 mV", 0.25),
        ("amplitude_vpp", "250mVpp", 0.25),
        ("amplitude_vpp", "0,250 V", 0.25),
        ("offset_v", "−20 µV", -2e-5),
        ("snr_db", "20 dB", 20),
        ("sfo_ppm", "-300ppm", -300),
        ("delay_s", "20 ns", 2e-8),
        ("settle_s", "2 min", 120),
        ("settle_s", "5 ms", 5e-3),
        ("distance_m", "5m", 5),
        ("distance_m", "80 cm", 0.8),
        ("angle_deg", "45°", 45),
        ("load_ohm", "1 MΩ", 1e6),
        ("bubbles_l_per_min", "2.4 L/min", 2.4),
        ("ratio", ".4", 0.4),
    ],
)
def test_reads_quantities_as_people_type_them(key, text, value):
    assert parse_quantity(text, key) == value


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *[
            ("bandwidth_hz", text)
            for text in (
                "60 mV",
                "60 mHz",
                "60m",
                "1,250 GHz",
                "1:30",
                "0x10",
                "nan",
                ".inf",
                "1e999",
                "10⁶",
                "6 0",
                "",
            )
        ],
        ("amplitude_vpp", "250 MV"),
        ("amplitude_vpp", "1 Vrms"),
        ("offset_v", "1 Vpp"),
        ("snr_db", "20 dBm"),
        ("delay_s", "5 MS"),
        ("ratio", "3 dB"),
        ("ratio", "1.2.3"),
    ],
)
def test_refuses_wrong_units_and_ambiguous_numbers(key, text):
    with pytest.raises(ValueError, match=r"is not|ambiguous|too large|raised power"):
        parse_quantity(text, key)


def test_counts_are_exact_and_decimal():
    assert [parse_count(text, "points") for text in ("5M", "5 Mpts", "5e6", "010")] == [5_000_000] * 3 + [10]
    assert parse_count(str(2**62 + 1), "seed") == 2**62 + 1
    with pytest.raises(ValueError, match="whole"):
        parse_count("2.5", "order")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_that_python_prints_reads_back_exactly(value):
    assert parse_quantity(repr(value), "ratio") == value


def test_formats_with_a_prefix():
    assert format_quantity(1.25e9, "S/s") == "1.25 GS/s"
    assert format_quantity(999_999.9, "Hz", 4) == "1 MHz"
    assert format_quantity(0.25, "Vpp") == "250 mVpp"
