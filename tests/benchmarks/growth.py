"""Fit, draw and check in a process of its own, and print the seconds and the extra memory."""

import sys
import time

import simresid as sr
from tests.benchmarks import memory, samples


def work(y, design):
    fit = sr.probit(y, design)
    sim = fit.simulate(0)
    return fit, sim, sim.params, sim.bse, fit.check()


if __name__ == "__main__":
    design, latent = samples.regression(int(sys.argv[1]))
    y = latent > 0
    work(y[:50_000], design[:50_000])
    before, start = memory.peak(), time.perf_counter()
    work(y, design)
    print(time.perf_counter() - start, (memory.peak() - before) / design.nbytes)
