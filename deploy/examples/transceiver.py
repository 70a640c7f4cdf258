"""A GNU Radio flowgraph that makes a full-duplex radio a whole node, for `source = "zmq"`.

It uses gr-soapy. For another radio, put its source and sink blocks in place of these two.
"""

import argparse
import signal

from gnuradio import gr, soapy, zeromq  # type: ignore[import-not-found]

# Messages that the SUB source may hold. With few, a transmitter that stalls is soon noticed.
HIGH_WATER_MARK = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("args", help="SoapySDR's device arguments, such as driver=uhd,type=b200")
    parser.add_argument("--frequency", type=float, required=True)
    parser.add_argument("--sample-rate", type=float, default=1e6)
    parser.add_argument("--gain", type=float, default=30)
    parser.add_argument("--tx-gain", type=float, default=0)
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--transmit-address", default="tcp://127.0.0.1:5556")
    args = parser.parse_args()

    receiver = soapy.source(args.args, "fc32", 1, "", "", [""], [""])
    transmitter = soapy.sink(args.args, "fc32", 1, "", "", [""], [""])
    for chain, gain_db in (receiver, args.gain), (transmitter, args.tx_gain):
        chain.set_sample_rate(0, args.sample_rate)
        chain.set_frequency(0, args.frequency)
        chain.set_gain(0, gain_db)
    size = gr.sizeof_gr_complex
    heard = zeromq.pub_sink(size, 1, args.address, timeout=100, pass_tags=True)
    sent = zeromq.sub_source(size, 1, args.transmit_address, timeout=100, hwm=HIGH_WATER_MARK)
    graph = gr.top_block()
    graph.connect(receiver, heard)
    graph.connect(sent, transmitter)
    # Python would see Ctrl-C only once the flowgraph had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.run()


if __name__ == "__main__":
    main()
