"""Processes that crash and race on one ledger. The tests and the benchmarks both use these."""

import collections
import multiprocessing
import os
import random
import signal
import time

import evalgebra as ev

D = ev.Dataset("d")
DATA = {D: {"y": [0, 1, 1]}}
CHARGE = ev.PureDP(0.1)

# A fork server inherits no threads from the test run, and imports the library only once.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["evalgebra", "opendp.measurements"])


def leaf(label):
    return ev.mean(D.binary("y")).at_most(0.5).private(CHARGE, label=str(label))


def _run_forever(path, budget, round_number, pipe):
    pipe.send(None)
    evaluator = ev.Evaluator(DATA, budget, path)
    for number in range(10**6):
        label = f"{round_number}.{number}"
        pipe.send((label, evaluator.run(leaf(label)).log_e))


def crash(path, kills):
    """Kill a writer at random moments. Count the results returned, and those the ledger lost."""
    budget, rng, returned = ev.PureDP(10**6), random.Random(0), {}
    for round_number in range(kills):
        ours, theirs = CONTEXT.Pipe(duplex=False)
        writer = CONTEXT.Process(target=_run_forever, args=(path, budget, round_number, theirs))
        writer.start()
        theirs.close()
        ours.recv()
        if round_number % 2:  # the other rounds may die while opening the ledger
            returned.update([ours.recv()])
        time.sleep(rng.uniform(0, 0.03))
        os.kill(writer.pid, signal.SIGKILL)
        writer.join()
        try:
            while True:
                returned.update([ours.recv()])
        except EOFError:
            ours.close()
        reopened = ev.Evaluator({}, budget, path)
    plan = reopened.plan([leaf(label) for label in returned])
    replays = [] if plan.new else reopened.run([leaf(label) for label in returned])
    changed = sum(
        again.log_e != first for again, first in zip(replays, returned.values(), strict=False)
    )
    return len(returned), len(plan.new) + changed


def _compete(path, labels, barrier, queue):
    barrier.wait()
    evaluator = ev.Evaluator(DATA, ev.PureDP(1), path)
    for label in labels:
        try:
            result = evaluator.run(leaf(label))
            queue.put((result.log_e, result.replayed))
        except ev.EvalgebraError as error:
            queue.put(type(error).__name__)


def race(path, labels_of_each):
    """Start a process for each list of labels, with a budget for ten releases. Count outcomes."""
    barrier, queue = CONTEXT.Barrier(len(labels_of_each)), CONTEXT.Queue()
    processes = [
        CONTEXT.Process(target=_compete, args=(path, each, barrier, queue))
        for each in labels_of_each
    ]
    for process in processes:
        process.start()
    outcomes = collections.Counter(queue.get(timeout=120) for each in labels_of_each for _ in each)
    for process in processes:
        process.join()
    return outcomes
