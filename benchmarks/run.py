"""Run benchmarks by name, or all of a group, and print Markdown tables."""

import argparse
import logging
import os
import platform

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main():
    import growth
    import samplers
    import validation
    import waiting
    from common import Unavailable

    groups = {
        "peers": [samplers.against_peers, samplers.against_nutpie],
        "mixing": [samplers.hard_mixing, samplers.five_schemes],
        "waiting": [waiting.file_to_staffing, waiting.two_cores, waiting.cost_of_metrics, waiting.reading],
        "growth": [growth.with_data, growth.with_servers, growth.fortnight],
        "validation": [
            validation.calibration,
            validation.broken_samplers,
            validation.predictive_rates,
            validation.bank_weekdays,
            validation.known_answers,
        ],
    }
    choices = groups | {one.__name__: [one] for group in groups.values() for one in group}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="name", help=f"any of {', '.join(choices)} (default: peers)"
    )
    names = parser.parse_args().names or ["peers"]
    if unknown := set(names) - set(choices):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(f"{platform.platform()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    for benchmark in (one for name in names for one in choices[name]):
        try:
            benchmark()
        except Unavailable as reason:
            print(f"\nSkipped {benchmark.__name__}: {reason}.")


if __name__ == "__main__":
    main()
