import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from jpotdce import InputError, Scheme, burst_scene
from jpotdce.link.messages import observation_message
from jpotdce.link.service import Service
from jpotdce.link.wire import Message, decode, encode, pack, unpack
from jpotdce.radio.uplink_sync import UplinkOffsets

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=8,
)
ARRAY = arrays.arrays(
    st.sampled_from(["complex128", "complex64", "float64", "int64"]),
    arrays.array_shapes(min_dims=0, max_dims=2, min_side=0),
    elements=st.integers(-999, 999),
)


def request():
    scheme, rng = Scheme(antennas=8), np.random.default_rng(0)
    observation = burst_scene(scheme.array, rng).observe(scheme.search_pilots(2), rng)
    return observation_message(observation, stage=2, id=7)


@given(st.dictionaries(st.text(max_size=9), ARRAY, max_size=3))
def test_arrays_survive_the_trip(sent):
    heard = unpack(pack(Message("test", {"frame": 3}, sent)))
    assert (heard.kind, heard.fields, list(heard.arrays)) == ("test", {"frame": 3}, list(sent))
    for name, array in sent.items():
        assert heard.arrays[name].dtype == array.dtype and np.array_equal(heard.arrays[name], array)


@settings(max_examples=300)
@given(
    st.lists(st.binary(max_size=40), max_size=3)
    | st.builds(
        lambda version, kind, listing, raw: [
            json.dumps({"version": version, "kind": kind, "arrays": listing}).encode(),
            raw,
        ],
        st.just(1) | JSON,
        st.just("hello") | JSON,
        JSON | st.tuples(st.tuples(st.just("x") | JSON, st.just("float64") | JSON, JSON)),
        st.binary(max_size=16),
    )
)
def test_the_decoder_raises_nothing_but_input_errors(parts):
    with contextlib.suppress(InputError):
        assert isinstance(decode(parts), Message)
    with contextlib.suppress(InputError):
        assert isinstance(unpack(b"".join(parts)), Message)


@settings(max_examples=200)
@given(
    st.sampled_from(
        [
            "stage",
            "scheme",
            "seed",
            "frame",
            "spacing_wavelengths",
            "search_pilots",
            "slot",
            "clipped",
            "loop",
            "id",
            "dead_antennas",
            "echo_noise_power",
        ]
    ),
    JSON,
    st.dictionaries(
        st.sampled_from(["pilots", "echoes", "uplink", "uplink_pilots"]), ARRAY, max_size=1
    ),
)
def test_any_field_gets_a_result_or_a_named_error(name, value, replaced):
    reply = Service({}).reply_to(decode(encode(request().adding(replaced, **{name: value}))))
    assert decode(encode(reply)).kind in ("result", "error")
    assert "Error:" not in reply.fields.get("message", "")


def test_stage_two_does_not_need_the_worker_that_did_stage_one():
    both = request()
    first = both.adding({name: both.arrays[name][:1] for name in ("pilots", "echoes")}, stage=1)
    informed = Service({})
    assert informed.reply_to(first).arrays["designed"].shape == (1, 8)
    assert encode(informed.reply_to(both)) == encode(Service({}).reply_to(both))


def test_deep_nesting_is_refused():
    with pytest.raises(InputError, match="not valid JSON"):
        decode([b"[" * 100_000])


@pytest.mark.parametrize(
    "value",
    [np.float64(0.1), UplinkOffsets(3, 0.5), 10**30, "\ud800", json.loads("[" * 300 + "]" * 300)],
)
def test_a_header_is_the_json_that_the_standard_library_would_write(value):
    header, *_ = encode(Message("test", {"value": value}))
    assert json.loads(header)["value"] == json.loads(json.dumps(value))


def test_a_header_with_an_infinity_from_another_writer_is_read():
    assert decode([b'{"version": 1, "kind": "test", "value": Infinity}']).fields["value"] == np.inf


def test_a_nan_in_the_header_is_named(caplog):
    sent = Message("result", {"record": {"rows": [{"fit": [[1.0, float("nan")]]}], "gone": None}})
    assert decode(encode(sent)).fields["record"]["rows"] == [{"fit": [[1.0, None]]}]
    assert "result.record.rows[].fit[][] is NaN" in caplog.text


def test_an_older_worker_must_refuse_what_it_would_overlook():
    for name, array in (("valid", np.array([True, False])), ("prior", np.zeros((0, 20)))):
        parts = encode(Message("observation", {}, {name: array}))
        assert b'"version":3' in parts[0] and np.array_equal(decode(parts).arrays[name], array)
