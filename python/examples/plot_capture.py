"""Plots each neighbor's SNR over a recording: plot_capture.py capture.sigmf-meta snr.png"""

import sys

import matplotlib.pyplot as plt
import rollcall

if len(sys.argv) != 3:
    sys.exit(__doc__)
result = rollcall.detect(sys.argv[1])
for node in result.neighbors:
    bursts = result.detections[result.detections["node"] == node]
    plt.plot(bursts["time_s"], bursts["snr_db"], ".", label=f"node {node}")
plt.xlabel("time, s")
plt.ylabel("SNR, dB")
plt.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.savefig(sys.argv[2], bbox_inches="tight")
