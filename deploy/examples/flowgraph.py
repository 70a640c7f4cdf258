"""A GNU Radio flowgraph that feeds `source = "zmq"`. It plays a file of complex floats in a loop.

For a radio, put its source block in place of the file and the throttle.
"""

import argparse
import signal

from gnuradio import blocks, gr, zeromq  # type: ignore[import-not-found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="such as capture.sigmf-data, in cf32_le")
    parser.add_argument("--sample-rate", type=float, default=1e6)
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--no-tags", action="store_true", help="losses are then less exact")
    args = parser.parse_args()

    size = gr.sizeof_gr_complex
    source = blocks.file_source(size, args.file, repeat=True)
    throttle = blocks.throttle(size, args.sample_rate)
    sink = zeromq.pub_sink(size, 1, args.address, timeout=100, pass_tags=not args.no_tags)
    graph = gr.top_block()
    graph.connect(source, throttle, sink)
    # Python would see Ctrl-C only once the flowgraph had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.run()


if __name__ == "__main__":
    main()
