"""The fast solver beside the programs as printed, and its slowest step by the length of the window."""

import math
import random
import time

from edge_agent.pmd import Problem, reference, step

TOLERANCE = 1e-4


def paper_problem(slots, share=0.3, rate=math.inf):
    """The paper's 20-slot setting, with the store scaled to the window."""
    return Problem(slots, share * 13_083 * slots / 20, rate, 442.91, 1020.10)


def days(problem):
    rng, slots, span = random.Random(1), problem.slots, problem.high - problem.low
    yield [problem.low + span * rng.random() for _ in range(slots)]
    yield [problem.low + span * slot / slots for slot in range(slots)]
    yield [problem.low + span * math.sin(math.pi * slot / slots) ** 2 for slot in range(slots)]


def play(demands, decide):
    """Each slot's discharge, and how long it took."""
    discharges, seconds, decision = [], [], None
    for slot in range(len(demands)):
        started = time.perf_counter()
        decision = decide(demands[: slot + 1], discharges, decision)
        seconds.append(time.perf_counter() - started)
        discharges.append(decision.discharge)
    return discharges, seconds


def fast(problem):
    return lambda seen, given, _: step(problem, seen, given)


def printed(problem):
    def decide(seen, given, last):
        return reference.step(problem, seen, given, previous_ratio=last and last.ratio, tolerance=TOLERANCE)

    return decide


def main():
    problem = paper_problem(20)
    print(f"A 20-slot day, beside the reference at tolerance {TOLERANCE:g}")
    for name, demands in zip(("random", "rising", "midday peak"), days(problem), strict=True):
        ours, our_seconds = play(demands, fast(problem))
        theirs, their_seconds = play(demands, printed(problem))
        apart = max(abs(a - b) for a, b in zip(ours, theirs, strict=True)) / problem.high
        print(
            f"  {name:12} {sum(their_seconds) / sum(our_seconds):5.0f} times faster "
            f"({sum(our_seconds):.3f} s against {sum(their_seconds):.1f} s), {apart:.2%} of the bound apart"
        )

    print("The slowest step, over those days with four stores")
    base_s = None
    for slots in (20, 48, 96):
        problems = [paper_problem(slots, share, rate) for share in (0.05, 0.3) for rate in (255, math.inf)]
        slowest_s = max(max(play(day, fast(each))[1]) for each in problems for day in days(each))
        base_s = base_s or slowest_s
        print(f"  T = {slots}: {slowest_s:.3f} s, {slowest_s / base_s:.0f} times that at T = 20")


if __name__ == "__main__":
    main()
