"""Time SWLSTM's forward and backward pass beside torch.nn.LSTM, at each pair of hidden size and batch size.

Run it on an idle machine: python scripts/bench_swlstm.py [--hidden 8 20] [--batch 7 32] [--threads 1 2] [--device cuda]
A busy core slows torch's threads many times over, which would flatter SWLSTM.
"""

import argparse
import itertools
import time

import torch

from wsf.kernels import timing
from wsf.kernels.swlstm import reference as swlstm_reference
from wsf.nn.swlstm import SWLSTM

TURNS = 10


class Plain(SWLSTM):
    """The same layer through the reference."""

    def forward(self, x):
        return swlstm_reference.swlstm(x, None, None, *self.parameters())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hidden", type=int, nargs="+", default=[8, 20, 32, 64, 128, 256, 512])
    parser.add_argument("--batch", type=int, nargs="+", default=[1, 3, 5, 9, 32, 33, 255])
    parser.add_argument("--steps", type=int, default=32)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seconds", type=float, default=0.2, help="time spent on each layer at each shape")
    parser.add_argument("--reference", action="store_true", help="also time the cell written in plain torch")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time: steadier on a busy machine")
    args = parser.parse_args()
    clock = time.process_time if args.cpu_time else time.perf_counter
    peers = {"torch.nn.LSTM": torch.nn.LSTM} | ({"the reference": Plain} if args.reference else {})

    print("| Threads | (time, batch, hidden) | SWLSTM, ms |" + "".join(f" Speed-up over {name} |" for name in peers))
    print("|---" * (3 + len(peers)) + "|")
    for threads, hidden, batch in itertools.product(args.threads, args.hidden, args.batch):
        torch.set_num_threads(threads)
        torch.manual_seed(0)
        x = torch.randn(args.steps, batch, timing.INPUTS, device=args.device)
        d_output = torch.randn(args.steps, batch, hidden, device=args.device)
        layers = [kind(timing.INPUTS, hidden, device=args.device) for kind in (SWLSTM, *peers.values())]
        fused, *others = timing.race(
            [timing.training_pass(layer, x, d_output) for layer in layers], args.seconds, clock, TURNS
        )
        ratios = "".join(f" {other / fused:.1f}x |" for other in others)
        print(f"| {threads} | {args.steps, batch, hidden} | {fused * 1e3:.2f} |{ratios}", flush=True)


if __name__ == "__main__":
    main()
