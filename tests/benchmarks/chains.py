"""Each stage on the paper's Ising chain, beside the tool that does the same work."""

import functools

from tests.benchmarks import harness, ours, peers
from tests.benchmarks.harness import agree, row

measure = functools.cache(harness.measure)


def cost(run):
    return f"{run.seconds:.3g} s, {run.megabytes:.0f} MB"


def faster(work, us, peer, name, factor, scale=1):
    ratio = scale * peer.seconds / us.seconds
    rounded = float(f"{ratio:.3g}")
    row(
        work,
        cost(us),
        f"{name}: {cost(peer)}",
        f"{rounded:g}× faster",
        f"{factor}×",
        is_met=ratio >= factor,
    )


def within(work, us, base, name, factor, megabytes=None):
    ratio, target = us.seconds / base.seconds, f"≤ {factor}×"
    target += f", {megabytes / 1000:g} GB" if megabytes else ""
    is_met = ratio <= factor and us.megabytes < (megabytes or float("inf"))
    row(work, cost(us), f"{name}: {cost(base)}", f"{ratio:.3g}× the time", target, is_met=is_met)


def addon():
    work = "Plain solve, n=50, 10⁴ shots"
    us, peer = measure(ours.plain_solve, 50, 10**4, False), measure(peers.addon_solve, 50, 10**4)
    agree(work, us.answer, peer.answer, 1e-7)
    faster(work, us, peer, "SQD addon", 12)


def fulqrum():
    for size in (50, 100):
        for shots, label in ((10**4, "10⁴"), (10**5, "10⁵")):
            work = f"Plain solve, n={size}, {label} shots"
            peer = measure(peers.fulqrum_solve, size, shots)
            us = measure(ours.plain_solve, size, shots, True)
            agree(work, us.answer, peer.answer, 1e-7)
            faster(work, us, peer, "Fulqrum", 1)


def aqc():
    peer = measure(peers.aqc_encode)
    us, work = measure(ours.encode_until, peer.answer), "Two-layer encoding, n=20"
    agree(work, max(us.answer, peer.answer), peer.answer, 0)
    faster(f"{work}, to an infidelity of {peer.answer:.1e}", us, peer, "aqc-tensor", 100)


def mps_to_circuit():
    for layers in (2, 3):
        peer = measure(peers.mps_to_circuit_encode, layers)
        us = measure(ours.encode, "Staircase", layers)
        ratio = peer.answer / us.answer
        sides = f"{us.answer:.1e}, {cost(us)}", f"mps-to-circuit: {peer.answer:.1e}, {cost(peer)}"
        work = f"Infidelity per site, `Staircase({layers})`, n=20"
        row(work, *sides, f"{ratio:.0f}× lower", "30×", is_met=ratio >= 30)


def aer():
    work = "10⁴ shots, two layers, n=100"
    us, peer = measure(ours.sample, 10**4), measure(peers.aer_sample, 10**4)
    agree(work, us.answer, peer.answer, 0.5)  # Ones per shot: about six standard errors.
    faster(work, us, peer, "Aer", 10)


def noisy():
    work = "The same under emulated FakeKingston noise, per shot"
    us, peer = measure(ours.noisy_sample, 10**4), measure(peers.aer_noisy_sample, 40)
    agree(work, us.answer, peer.answer, 4)  # About four standard errors of 40 shots.
    faster(work, us, peer, "Aer, 40 shots", 100, 10**4 / 40)


def staircase():
    work = "`Staircase(2)` job, n=100, 10⁴ shots"
    us, base = measure(ours.job, 100, 10**4, "Staircase"), measure(ours.job, 100, 10**4)
    agree(work, us.answer["energy"], base.answer["energy"], 100 * 4e-5)
    within(work, us, base, "`BrickWall(2)`", 4, 2000)


def variance():
    shots = 600_000  # Enough to fill 8000 strings.
    us, base = measure(ours.variance, shots, False), measure(ours.job, 100, shots)
    reference = measure(ours.variance, shots, True).answer
    work = f"Variance, n=100, {base.answer['strings']} strings"
    agree(work, us.answer, reference, 1e-3 * reference)
    work += f" (within {abs(us.answer / reference - 1):.0e} of the MPS route)"
    within(work, us, base, "the rest of the job", 2)


def eigensolver():
    work = "Eigensolver, two layers, 8000 strings"
    us, peer = (measure(ours.eigensolve, 2, 8000, with_scipy) for with_scipy in (False, True))
    agree(work, us.answer["energy"], peer.answer["energy"], 1e-9)
    faster(work, us, peer, "SciPy's `eigsh`", 1)


def shots():
    within(
        "Job with 10⁶ shots",
        measure(ours.job, 100, 10**6),
        measure(ours.job, 100, 10**5),
        "10⁵",
        12,
    )
    one, ten = measure(ours.sample_in_jobs, 10**6, 1), measure(ours.sample_in_jobs, 10**5, 10)
    within("Sampling 10⁶ shots", one, ten._replace(seconds=ten.seconds / 10), "10⁵", 12)


def entries():
    counts = (10**6, 10**5)
    large, small = (measure(ours.filtered_solve, 1, count) for count in counts)
    stored, fewer = (measure(ours.matrix_size, 1, count).answer for count in counts)
    growth = stored["entries"] / fewer["entries"]
    work = (
        f"One layer, 10⁶ strings: {stored['entries']:.2g} entries in {stored['bytes'] / 1e6:.0f} "
        f"MB, {growth:.1f}× as many"
    )
    within(work, large, small, "10⁵ strings", round(1.2 * growth, 1), 8000)
    solve = measure(ours.eigensolve, 1, 10**6, False)
    row(f"Its eigensolver alone: {solve.answer['products']} products", cost(solve), "", "", "")


CASES = {
    case.__name__: lambda _, case=case: case()
    for case in (
        *(addon, fulqrum, aqc, mps_to_circuit, aer, noisy),
        *(staircase, variance, eigensolver, shots, entries),
    )
}
