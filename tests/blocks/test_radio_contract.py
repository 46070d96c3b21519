"""The blocks keep to what a USRP expects and gives."""

import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, jpotdce

from jpotdce_apps.loop import Loop, LoopSettings
from support import angles, wait_for

LAYOUT = jpotdce.FrameLayout(frame_rate_hz=100)


def lockstep_loop(worker, **settings):
    link = {"endpoints": worker.endpoint, "start_worker": False}
    return Loop(LoopSettings(4, layout=LAYOUT, lockstep=True, link=link, **settings))


def records_of(loop, count):
    with loop:
        return [r.fields["record"] for r in itertools.islice(filter(None, loop.results()), count)]


def test_bursts_and_stream_carry_a_usrps_tags_and_no_others(worker):
    loop = lockstep_loop(worker, amplitude_limit=0.55)
    sent, received = blocks.vector_sink_c(4), blocks.vector_sink_c(4)
    loop.connect(loop.emitter, sent)
    loop.connect(loop.emulator, received)
    records_of(loop, 3)
    assert [(str(tag.key), tag.offset) for tag in received.tags()] == [("rx_time", 0)]
    tags = {
        key: [tag for tag in sent.tags() if str(tag.key) == key]
        for key in ("tx_sob", "tx_time", "tx_eob")
    }
    assert sum(map(len, tags.values())) == len(sent.tags())
    for key, first in (("tx_sob", 0), ("tx_time", 0), ("tx_eob", 31)):
        assert [tag.offset for tag in tags[key][:4]] == [first + 32 * n for n in range(4)]
    values = [tag.value for tag in tags["tx_time"][:3]]
    times = [
        pmt.to_uint64(pmt.tuple_ref(v, 0)) + pmt.to_double(pmt.tuple_ref(v, 1)) for v in values
    ]
    assert times == pytest.approx([0.1, 0.109, 0.11])
    assert np.abs(sent.data()).max() <= 0.55 + 1e-6


@pytest.mark.parametrize("most_items", [7, 333])
def test_separate_channels_in_small_pieces_give_the_same_results(worker, most_items):
    """As in the USRP flowgraph, where every tag also arrives once for each channel."""
    loop, kept = lockstep_loop(worker, snr_db=20), []
    for source, sink in ((loop.emitter, loop.emulator), (loop.emulator, loop.capture)):
        split, join = blocks.vector_to_streams(8, 4), blocks.streams_to_vector(8, 4)
        join.set_max_noutput_items(most_items)
        loop.disconnect(source, sink)
        loop.connect(source, split)
        loop.connect(join, sink)
        for channel in range(4):
            loop.connect((split, channel), (join, channel))
        kept += [split, join]
    assert records_of(loop, 4) == records_of(lockstep_loop(worker, snr_db=20), 4)


def test_the_emulator_drops_a_late_burst_and_reports_it():
    def tag(offset, key, value):
        return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value))

    def at(seconds):
        return pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(seconds))

    graph, emulator = gr.top_block(), jpotdce.channel_emulator(4, LAYOUT, snr_db=60, lockstep=True)
    reports, stream = blocks.message_debug(), blocks.vector_sink_c(4)
    # The second burst comes a long while after the first, by when its time has passed.
    tags = [tag(0, "tx_time", at(0.02)), tag(9, "tx_eob", pmt.PMT_T)]
    tags += [tag(200_000, "tx_time", at(0.001)), tag(200_009, "tx_eob", pmt.PMT_T)]
    graph.connect(blocks.vector_source_c([0.5] * 4 * 200_010, False, 4, tags), emulator, stream)
    graph.msg_connect(emulator, "async_msgs", reports, "store")
    graph.start()
    wait_for(lambda: reports.num_messages() == 2 and stream.nitems_read(0) > 5010)
    graph.stop()
    graph.wait()
    events = [
        pmt.dict_ref(pmt.cdr(reports.get_message(n)), pmt.intern("event_code"), pmt.PMT_NIL)
        for n in (0, 1)
    ]
    assert [str(pmt.car(event)) for event in events] == ["burst_ack", "time_error"]
    level = np.abs(stream.data()).reshape(-1, 4).mean(axis=1)
    assert level[5000:5010].min() > 5 * level[250:260].max()


def test_snr_and_speed_change_while_running(worker):
    with lockstep_loop(worker, snr_db=10) as loop:
        records = (result.fields["record"] for result in filter(None, loop.results()))
        before = list(itertools.islice(records, 10))
        loop.emulator.snr_db = 50
        loop.emulator.set_speed_scale(0)
        one, other = itertools.islice(
            (r for r in records if r["score"]["radar_nmse_db"] < -40), 3, 5
        )
    assert before[0]["truth"] != before[-1]["truth"] and one["truth"] == other["truth"]
    assert np.allclose(angles(one["targets"]), one["truth"]["targets_deg"], atol=0.1)


def test_results_are_readable_by_other_blocks(worker):
    loop, store = lockstep_loop(worker, snr_db=20), blocks.message_debug()
    loop.msg_connect(loop.link, "results", store, "store")
    first = records_of(loop, 3)[0]
    assert jpotdce.read_result(store.get_message(0)) == first
    meta = pmt.to_python(pmt.car(store.get_message(0)))
    assert (meta["frame"], meta["status"]) == (0, "done")
    assert np.array_equal(meta["targets_deg"], angles(first["targets"]))
