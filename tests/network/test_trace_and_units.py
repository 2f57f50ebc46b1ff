import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.network import units
from testbed.network.trace import read_trace


def test_the_public_trace_has_its_published_length_and_rate(public_data):
    stamps = read_trace(public_data / "traces" / "Verizon-LTE-short.down")
    assert stamps[-1] == pytest.approx(140_000, rel=0.01)
    assert len(stamps) * 1500 * 8 / stamps[-1] == pytest.approx(5030, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1\n\n2.5\n", ":3: .*whole number"), ("5\n4\n", ":2: .*backwards"), ("0\n", "at least one")],
)
def test_a_bad_trace_is_refused(tmp_path, text, message):
    (tmp_path / "trace").write_text(text)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "trace")


@pytest.mark.parametrize("text", ["1500kbit", "1.5 Mbps", "1.5mbit", "1,5\xa0Mb/s", "1.5e6bit/s"])
def test_a_rate_has_many_spellings(text):
    assert units.parse_kbit(text) == 1500


@pytest.mark.parametrize(
    "text", ["1500", "1,500kbit", "1.5MB/s", "-1Mbit", "0", "1e999Mbit", "5ms"]
)
def test_an_unclear_rate_is_refused(text):
    with pytest.raises(InputError):
        units.parse_kbit(text)


@given(st.floats(1e-9, 1e12))
def test_quantities_are_written_without_loss(value):
    assert units.parse_ms(units.format_ms(value)) == value
    assert units.parse_seconds(units.format_seconds(value)) == value
    assert units.parse_kbit(units.format_kbit(value)) == value
