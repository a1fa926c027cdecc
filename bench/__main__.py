"""Measure fbactr beside its peers, and print the tables of docs/benchmarks.md."""

import argparse
from pathlib import Path

from bench import (
    ablation,
    cases,
    certificates,
    claims,
    cleaning,
    corpus,
    from_cvxpy,
    headline,
    integers,
    kinks,
    large,
    learning,
    linear,
    networks,
    nl_files,
    peers,
    plots,
    proofs,
    random_nonconvex,
    reading,
    report,
    small,
    speed,
    subtrees,
    sweep,
    worst_cases,
)
from bench.datasets import SETS
from bench.heuristics import HEURISTICS


def publish(options: argparse.Namespace, section: str, command: str, text: str) -> None:
    """Print a section, and write it to the page if asked."""
    print(f"\n{text}\n", flush=True)
    if options.write:
        report.write_measurement(section, text, f"python -m bench {command}", report.machine())
        report.write_section("headline", headline.summary(report.PAGE.read_text("utf-8")), report.README)


def small_peers(options: argparse.Namespace) -> list[str]:
    """Return the names of the peers to run on small problems."""
    return [] if options.no_peers else list(peers.SMALL_PROBLEM_METHODS)


def peer_cap(options: argparse.Namespace) -> float | None:
    """Return the seconds that a peer gets on a large problem, or None to skip it."""
    return None if options.no_peers else options.peer_seconds


def run_speed(options: argparse.Namespace) -> None:
    """times and iterations on the paper's 16 problems"""
    publish(options, "speed", "speed", speed.run(small_peers(options)))


def run_corpus(options: argparse.Namespace) -> None:
    """solved counts and false claims, on the shipped problems or a corpus file"""
    chosen = cases.read_corpus(options.file) if options.file else cases.shipped_cases()
    results = small.measure(chosen, small_peers(options), options.seed)
    seed = f" --seed {options.seed}" if options.seed else ""
    if not options.file:
        publish(options, "corpus", f"corpus{seed}", corpus.counts(results))
        return
    text = (
        f"{corpus.counts(results)} {corpus.proofs(chosen, options.seed)}\n\n{corpus.times(results)}".strip()
    )
    publish(options, "corpus-file", f"corpus FOLDER/{options.file.name}{seed}", text)
    if options.write:
        plots.performance_profile(results, report.IMAGES / "performance-profile.png")


def run_large(options: argparse.Namespace) -> None:
    """time and memory on the obstacle, ridge and toll families"""
    chosen = [instance for instance in large.GENERATED if options.only in (None, instance.family)]
    comparisons = [large.compare(instance, peer_cap(options)) for instance in chosen]
    publish(options, "large", "large", large.summary(comparisons, peer_cap(options)))
    if options.write:
        plots.time_against_size(comparisons, report.IMAGES / "time-against-size.png")


def run_sioux_falls(options: argparse.Namespace) -> None:
    """tolls on the Sioux Falls network, from a folder of its TNTP files"""
    comparison = large.compare(large.sioux_falls(options.folder), peer_cap(options))
    publish(options, "siouxfalls", "siouxfalls FOLDER", large.summary([comparison], peer_cap(options)))


def run_sweep(options: argparse.Namespace) -> None:
    """a sweep of 1,000 small problems on one thread and on two"""
    publish(options, "sweep", "sweep", sweep.run())


def run_cleaning(options: argparse.Namespace) -> None:
    """weights for mislabelled samples, beside a solver derived by hand"""
    publish(options, "cleaning", "cleaning", cleaning.run())


def run_learning(options: argparse.Namespace) -> None:
    """ridge, logistic regression and denoising, beside implicit gradients derived by hand"""
    publish(options, "learning", "learning", learning.run())


def run_certificates(options: argparse.Namespace) -> None:
    """false certificates and proofs on 10,000 random followers"""
    publish(options, "certificates", "certificates", certificates.run())


def run_claims(options: argparse.Namespace) -> None:
    """false claims on badly scaled models and on degenerate LP followers, beside enumeration"""
    publish(options, "claims", "claims", claims.run())


def run_kinks(options: argparse.Namespace) -> None:
    """models with a 1-norm, as written and in epigraph form"""
    publish(options, "kinks", "kinks", kinks.run())


def run_linear(options: argparse.Namespace) -> None:
    """global optima with linear and quadratic followers, beside SCIP"""
    publish(options, "linear", "linear", linear.run(not options.no_peers))


def run_proofs(options: argparse.Namespace) -> None:
    """global optima of nonlinear problems, beside a cutting scheme over SCIP"""
    if not options.file:
        publish(options, "proofs", "proofs", proofs.run_sizes(not options.no_peers))
        return
    text = proofs.run_corpus(cases.read_corpus(options.file), not options.no_peers)
    publish(options, "proofs-file", f"proofs FOLDER/{options.file.name}", text)


def run_nonconvex(options: argparse.Namespace) -> None:
    """false claims of the exact method on small nonconvex problems, beside a dense grid"""
    publish(options, "nonconvex", "nonconvex", random_nonconvex.run())


def run_integers(options: argparse.Namespace) -> None:
    """global optima with integer leaders and in interdiction games, beside SCIP"""
    publish(options, "integers", "integers", integers.run(not options.no_peers))


def run_networks(options: argparse.Namespace) -> None:
    """attacks, investment and tolls on networks, beside MILPs derived by hand"""
    publish(options, "networks", "networks", networks.run())


def run_worst(options: argparse.Namespace) -> None:
    """robust, three-level and pessimistic problems, beside reformulations derived by hand"""
    publish(options, "worst", "worst", worst_cases.run())


def run_subtrees(options: argparse.Namespace) -> None:
    """long proofs on one thread, on two, and on two processes"""
    publish(options, "subtrees", "subtrees", subtrees.run())


def run_files(options: argparse.Namespace) -> None:
    """the exact method on the MPS and AUX files under a folder"""
    publish(options, "files", "files FOLDER", integers.run_files(options.folder))


def run_nl(options: argparse.Namespace) -> None:
    """collections of .nl files, such as MacMPEC and CUTE, beside IPOPT"""
    publish(options, "nl", "nl FOLDER", nl_files.run(options.folder, not options.no_peers))


def run_ablation(options: argparse.Namespace) -> None:
    """what each heuristic earns, on the test sets under a folder"""
    print(ablation.run(options.folder, options.off, options.sets, options.seconds, options.exhaustive))


def run_reading(options: argparse.Namespace) -> None:
    """the time to read .nl and MPS files of two sizes"""
    publish(options, "reading", "reading", reading.run(not options.no_peers))


def run_cvxpy(options: argparse.Namespace) -> None:
    """models that come through from_cvxpy, beside the same ones stated directly"""
    publish(options, "cvxpy", "cvxpy", from_cvxpy.run())


def run_all(options: argparse.Namespace) -> None:
    """everything that needs no outside data"""
    for run in (
        run_speed,
        run_corpus,
        run_large,
        run_cleaning,
        run_learning,
        run_certificates,
        run_claims,
        run_kinks,
        run_linear,
        run_proofs,
        run_nonconvex,
        run_integers,
        run_networks,
        run_worst,
        run_subtrees,
        run_cvxpy,
        run_reading,
        run_sweep,
    ):
        run(options)


COMMANDS = {
    "speed": run_speed,
    "corpus": run_corpus,
    "large": run_large,
    "siouxfalls": run_sioux_falls,
    "cleaning": run_cleaning,
    "learning": run_learning,
    "certificates": run_certificates,
    "claims": run_claims,
    "kinks": run_kinks,
    "linear": run_linear,
    "proofs": run_proofs,
    "nonconvex": run_nonconvex,
    "integers": run_integers,
    "networks": run_networks,
    "worst": run_worst,
    "subtrees": run_subtrees,
    "files": run_files,
    "nl": run_nl,
    "ablation": run_ablation,
    "cvxpy": run_cvxpy,
    "reading": run_reading,
    "sweep": run_sweep,
    "all": run_all,
}


def existing_path(text: str) -> Path:
    """Convert an argument that must name a file or a folder."""
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text)


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    """Read and check a command line."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    commands = {}
    for name, run in COMMANDS.items():
        command = commands[name] = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        command.set_defaults(run=run)
        command.add_argument("--no-peers", action="store_true", help="measure fbactr alone")
        command.add_argument("--write", action="store_true", help="also update the published figures")
    for name in ("large", "siouxfalls", "all"):
        commands[name].add_argument(
            "--peer-seconds", type=float, default=60, metavar="S", help="stop a peer after S (%(default)s)"
        )
    for name in ("corpus", "proofs"):
        commands[name].add_argument(
            "file", nargs="?", type=existing_path, help="its formulas are run as Python"
        )
    commands["corpus"].add_argument("--seed", type=int, default=0, help="the seed of all further starts")
    commands["large"].add_argument("--only", choices=large.FAMILIES, help="measure one family")
    for name in ("siouxfalls", "files", "nl", "ablation"):
        commands[name].add_argument("folder", type=existing_path)
    add = commands["ablation"].add_argument
    add("--off", nargs="+", choices=HEURISTICS, default=HEURISTICS, metavar="HEURISTIC", help="only these")
    add("--sets", nargs="+", choices=SETS, default=SETS, metavar="SET", help=f"of {', '.join(SETS)}")
    add("--seconds", type=float, default=2, help="the time limit of one solve (%(default)s)")
    add("--exhaustive", action="store_true", help="go on with a heuristic that clearly pays")
    commands["all"].set_defaults(file=None, seed=0, only=None)
    options = parser.parse_args(arguments)
    if options.write and getattr(options, "file", None) and options.file.name != "bolib.json":
        parser.error("--write publishes a corpus file's figures as BOLIB's, so the file must be bolib.json")
    if options.write and (options.no_peers or getattr(options, "only", None)):
        parser.error("--write publishes complete tables, so it cannot go with --no-peers or --only")
    return options


def main() -> None:
    """Run the command on the command line."""
    options = parse()
    options.run(options)


if __name__ == "__main__":
    main()
