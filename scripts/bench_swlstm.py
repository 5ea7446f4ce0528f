"""Time SWLSTM's forward and backward pass beside torch.nn.LSTM and the plain reference.

Run it on an idle machine: python scripts/bench_swlstm.py [--threads 1 2] [--device cuda]
"""

import argparse
import time

import torch

from wsf.kernels import timing
from wsf.kernels.swlstm import reference as swlstm_reference
from wsf.nn.swlstm import SWLSTM


class Plain(SWLSTM):
    """The same layer through the reference."""

    def forward(self, x):
        return swlstm_reference.swlstm(x, None, None, *self.parameters())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each layer at each shape")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time: steadier on a busy machine")
    args = parser.parse_args()
    clock = time.process_time if args.cpu_time else time.perf_counter

    print("| Threads | (time, batch, hidden) | SWLSTM, ms | Speed-up over torch.nn.LSTM | Over the reference |")
    print("|---|---|---|---|---|")
    for threads in args.threads:
        torch.set_num_threads(threads)
        for steps, batch, hidden in timing.SHAPES:
            torch.manual_seed(0)
            x = torch.randn(steps, batch, timing.INPUTS, device=args.device)
            d_output = torch.randn(steps, batch, hidden, device=args.device)
            layers = [kind(timing.INPUTS, hidden, device=args.device) for kind in (SWLSTM, torch.nn.LSTM, Plain)]
            passes = [timing.training_pass(layer, x, d_output) for layer in layers]
            fused, lstm, plain = timing.race(passes, args.seconds, clock)
            shape = steps, batch, hidden
            print(
                f"| {threads} | {shape} | {fused * 1e3:.2f} | {lstm / fused:.1f}x | {plain / fused:.1f}x |", flush=True
            )


if __name__ == "__main__":
    main()
