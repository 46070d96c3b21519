import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpotdce import InputError
from jpotdce_apps.arguments import Parser, build_parser, refuse_unused


def parse(line):
    return build_parser().parse_args(line.split())


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("aoa x --carrier-hz 916M", 916e6),
        ("aoa x --carrier-hz 2.4GHz", 2.4e9),
        ("aoa x --carrier-hz 433.92mhz", 433.92e6),
        ("aoa x --spacing-m 0.15m", 0.15),
        ("aoa x --spacing-m 15cm", 0.15),
        ("aoa x --samples -1000:", slice(-1000, None)),
        ("aoa x --samples -3e3:-1k", slice(-3000, -1000)),
        ("aoa x --channels 0,2:", [0, slice(2, None)]),
        ("aoa x --channels 3:-1:-1", [slice(3, None, -1)]),
        ("demo --sample-rate-hz 1MS/s", 1e6),
        ("demo --snr-db -1e1", -10),
        ("demo --snr-db -3dB", -3),
        ("demo --frames 1e3", 1000),
        ("study --trials 1.5k", 1500),
        ("bench --seconds 500ms", 0.5),
    ],
)
def test_numbers_are_read_as_typed(line, value):
    assert getattr(parse(line), line.split()[-2][2:].replace("-", "_")) == value


@given(st.integers(0, 2**63 - 1))
def test_a_seed_keeps_every_digit(seed):
    assert parse(f"demo --seed {seed}").seed == seed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demo --frames 1.5", "invalid int"),
        ("demo --frames 3Hz", "invalid int"),
        ("aoa x --carrier-hz 916m", "invalid float"),
        ("aoa x --carrier-hz 2,4G", "invalid float"),
        ("aoa x --samples 5", "invalid span"),
        ("demo --overwrite", "--overwrite has no effect without --record"),
        ("display --scheme=jdrp", "--scheme has no effect without a path"),
        ("calibrate --empty a --reflector b --seed 0", "--seed has no effect with --empty"),
    ],
)
def test_what_is_unclear_or_has_no_effect_is_refused(line, cause, capsys):
    with pytest.raises(SystemExit):
        parse(line)
    assert cause in capsys.readouterr().err


def test_a_command_can_refuse_an_option_later_even_at_its_default():
    parser = Parser()
    parser.add_argument("--seed", type=int, default=0)
    refuse_unused(parser.parse_args([]), "--seed", "here")
    with pytest.raises(InputError, match="--seed has no effect here"):
        refuse_unused(parser.parse_args(["--seed", "0"]), "--seed", "here")
