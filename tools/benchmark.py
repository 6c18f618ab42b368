"""Time and peak memory of whole commands: `python tools/benchmark.py WORK [PART ...]`.

WORK is a folder for the simulated inputs, which are kept for the next time, and the results. The parts are
run, queries, forms, memory, methods, scale, priors, batch and studies; the first two by default. Prints the
tables of docs/performance.md. `scale` needs about 45 GiB of disk.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import psutil

TOOLS = Path(__file__).resolve().parent
PVW = [sys.executable, "-m", "pvw_stream"]
MIB = 1 << 20
TEN_MILLION = 10**7
RECOMMENDED = ("--method", "adaptive", "--effective-tests", "1e6")
MANY_CORES = "import os; os.sched_getaffinity = lambda _: range(128); from pvw_stream.cli import main; main()"
COMMANDS = (
    "weigh --alpha 0.01",
    "weigh --method adaptive --effective-tests 1e6",
    "weigh --method adaptive --effective-tests 1e6 --procedure bh-loci",
    "weigh --procedure bh",
    "weigh --threshold 0.4",  # the general case
    "scan --combine simes",
    "compare",
)
LOOK_UPS = """
import statistics, sys, timeit, pvw_stream as pv
results, ids = pv.Results(sys.argv[1]), open(sys.argv[2]).read().split()
ranges = [f"{n % 22 + 1}:{20_000_000 + 300_000 * n}-{20_010_000 + 300_000 * n}" for n in range(50)]
for name, terms in {"one id": ids[::200], "a range of 10 kb": ranges, "10,000 ids": [ids] * 3}.items():
    times = [timeit.timeit(lambda: results.variants(term), number=1) for term in terms]
    print(f"| In an open `Results`, {name} | {statistics.median(times):.3f} s | |")
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak: int  # bytes, of the process and its children together
    cpu_seconds: float = 0.0


def resident(process: psutil.Process) -> int:
    """Pages that the processes share count once for each, so this errs on the high side."""
    try:
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    except psutil.Error:  # one has just ended
        return 0


def measure(*command: object) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    family, ended, samples = psutil.Process(process.pid), threading.Event(), [0]

    def watch() -> None:
        while not ended.wait(0.1):
            samples.append(resident(family))

    threading.Thread(target=watch, daemon=True).start()
    errors = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    ended.set()
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{errors}")
    largest_alone = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, max(largest_alone, *samples), usage.ru_utime + usage.ru_stime)


def typical(costs: list[Cost]) -> Cost:
    seconds, cpu_seconds = (
        statistics.median(x) for x in zip(*((c.seconds, c.cpu_seconds) for c in costs), strict=True)
    )
    return Cost(seconds, max(cost.peak for cost in costs), cpu_seconds)


def heading(*names: str) -> None:
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))


def line(name: str, cost: Cost, *more: str) -> None:
    print(
        f"| {name} | {cost.seconds:.2f} s | {cost.peak / MIB:,.0f} MiB |",
        *(f"{x} |" for x in more),
        flush=True,
    )


def size_of(*paths: Path) -> int:
    return sum(file.stat().st_size for path in paths for file in (path, *path.rglob("*")) if file.is_file())


class Benchmark:
    def __init__(self, work: Path, baseline: Path, repeats: int) -> None:
        self.work, self.baseline, self.repeats, self.out = work, baseline, repeats, work / "result"

    def pair(self, variants: int = TEN_MILLION, form: str | None = None, seed: int = 1) -> list[Path]:
        """The current study and the prior, written on first use."""
        folder = self.work / f"{form or 'plain'}-{variants}-{seed}"
        files = [folder / "current.tsv.gz", folder / "prior.tsv.gz"]
        if not all(file.exists() for file in files):
            if form:
                measure(sys.executable, TOOLS / "reshape.py", form, folder, *self.pair(variants))
            else:
                measure(*PVW, "simulate", "-o", folder, "--variants", variants, "--seed", seed, "--force")
        return files

    def full_analysis(self) -> list[object]:
        """Return the recommended options with LD scores, a panel, genes and a replication study."""
        folder, current = self.work / "references", self.pair()[0]
        if not (folder / "panel.fam").exists():
            measure(sys.executable, TOOLS / "references.py", folder, current)
        return [
            *RECOMMENDED,
            *("--ld-scores", folder / "scores", "--overlap", "auto", "--inflation", "auto"),
            *("--ld-reference", folder / "panel", "--genes", folder / "genes.tsv"),
            *("--replication", self.pair(form="retested")[0], "--memory", "512MiB"),
        ]

    def run_once(self, files: list[Path], *options: object, program: list[str] = PVW) -> Cost:
        shutil.rmtree(self.out, ignore_errors=True)
        os.sync()  # so that no run pays for the writes of the one before
        return measure(*program, "run", files[0], "--prior", files[1], "-o", self.out, *options)

    def summary(self) -> dict:
        return json.loads((self.out / "summary.json").read_text())

    def run(self) -> None:
        files = self.pair()
        inflate = ["sh", "-c", 'gzip -dc "$0" & gzip -dc "$1"; wait', *files]
        costs, stages = defaultdict(list), []
        for _ in range(self.repeats):  # in turns, so that a slow minute falls on all alike
            costs["`gzip -dc` of both files at once"].append(measure(*inflate))
            if self.baseline.exists():
                script = sys.executable, self.baseline, files[1], files[0], self.work / "baseline.parquet"
                costs["In-memory baseline"].append(measure(*script))
            costs["`pvw run --method adaptive --effective-tests 1e6`"].append(
                self.run_once(files, *RECOMMENDED)
            )
            costs["The full analysis"].append(self.run_once(files, *self.full_analysis()))
            costs["`pvw run`"].append(self.run_once(files))
            stages.append(self.summary()["resources"]["seconds_by_stage"])
            sweeps, size = self.summary()["weights"]["exact_sweeps"], size_of(self.out)
        run = costs["`pvw run`"]
        heading("Ten million variants", "Time", "Peak memory", "Time over `pvw run`'s")
        for name, found in costs.items():
            if found:
                line(name, typical(found), f"{typical(found).seconds / typical(run).seconds:.2f}")
        heading(*stages[0])
        print(
            "| "
            + " | ".join(f"{statistics.median(s[name] for s in stages):.1f} s" for name in stages[0])
            + " |"
        )
        print(
            f"\nExact sweeps: {sweeps}. Result: {size / MIB:,.0f} MiB, "
            f"{size / size_of(*files):.2f} times the inputs."
        )

    def queries(self) -> None:
        self.run_once(self.pair())
        self.look_ups()

    def look_ups(self) -> None:
        """In the last result, of ids drawn from the whole genome."""
        ids, sample = self.work / "ids.txt", "SELECT id FROM variants USING SAMPLE 10000 ROWS (reservoir, 1)"
        ids.write_bytes(
            subprocess.check_output([*PVW, "query", self.out, "--sql", sample]).split(b"\n", 1)[1]
        )
        heading(f"{self.summary()['variants']:,} variants", "Time", "Peak memory")
        line(
            "The first look-up, which builds the index",
            measure(*PVW, "query", self.out, ids.read_text().split()[0]),
        )
        for name, arguments in {
            "`pvw --help`": ["--help"],
            "One id": ["query", self.out, ids.read_text().split()[5000]],
            "A range of 1 Mb": ["query", self.out, "7:50,000,000-51,000,000"],
            "10,000 ids": ["query", self.out, "--ids", ids],
            "`--sql`, the hits": ["query", self.out, "--sql", "SELECT * FROM variants WHERE significant"],
        }.items():
            line(name, typical([measure(*PVW, *arguments) for _ in range(self.repeats + 2)]))
        subprocess.run([sys.executable, "-c", LOOK_UPS, self.out, ids], check=True)

    def forms(self) -> None:
        pairs = {
            form: self.pair(form=form) for form in (None, "shuffled", "ids-only", "scaffolds", "catalog")
        }
        rounds = [
            [self.run_once(files, "--memory", "512MiB") for files in pairs.values()]
            for _ in range(self.repeats)
        ]
        costs = [typical(list(found)) for found in zip(*rounds, strict=True)]
        heading("Both files, with `--memory 512MiB`", "Time", "Peak memory", "Time over sorted")
        for form, cost in zip(pairs, costs, strict=True):
            line(form or "sorted", cost, f"{cost.seconds / costs[0].seconds:.2f}")

    def memory(self) -> None:
        heading("`pvw run`", "Time", "Peak memory")
        for memory in ("400MiB", "2GiB"):
            cost = self.run_once(
                self.pair(form="shuffled"), "--memory", memory, program=[sys.executable, "-c", MANY_CORES]
            )
            line(
                f"shuffled, as if on 128 cores, with `--memory {memory}` "
                f"(threads: {self.summary()['resources']['threads']})",
                cost,
            )

    def on_a_copy(self, command: str) -> Cost:
        """Of the last result, so that no command inherits the options of the one before."""
        (verb, *options), copy = command.split(), self.work / "copy"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.out, copy, ignore=shutil.ignore_patterns("joined.parquet"))
        os.link(
            self.out / "tables/joined.parquet", copy / "tables/joined.parquet"
        )  # large, and never replaced
        os.sync()
        return measure(*PVW, verb, copy, *options, "--memory", "512MiB")

    def methods(self) -> None:
        self.run_once(self.pair())
        heading("On a stored result, with `--memory 512MiB`", "Time", "Peak memory")
        for command in COMMANDS:
            line(f"`{command}`", self.on_a_copy(command))

    def scale(self) -> None:
        pairs = {variants: self.pair(variants) for variants in (TEN_MILLION, 10 * TEN_MILLION)}
        small = [self.run_once(pairs[TEN_MILLION]) for _ in range(self.repeats)]
        heading("Variants", "Time", "Peak memory", "Time over ten million")
        for variants, cost in zip(
            pairs, (typical(small), self.run_once(pairs[10 * TEN_MILLION], "--memory", "512MiB")), strict=True
        ):
            line(f"{variants:,}", cost, f"{cost.seconds / typical(small).seconds:.1f}")
        print("\nSeconds by stage:", self.summary()["resources"]["seconds_by_stage"])
        self.look_ups()

    def priors(self) -> None:
        current = self.pair(10**6)[0]
        priors = [self.pair(10**6, "retested", seed)[1] for seed in range(20)]
        heading("A million variants, `--memory 512MiB`", "Time", "Peak memory")
        for count in (1, 5, 20):
            more = [word for prior in priors[1:count] for word in ("--prior", prior)]
            cost = self.run_once([current, priors[0]], *more, "--method", "adaptive", "--memory", "512MiB")
            line(f"{count} prior" + "s" * (count > 1), cost)

    def batch(self) -> None:
        prior = self.pair(10**6)[1]
        studies = [self.pair(10**6, "retested", seed)[0] for seed in range(20)]
        manifest = self.work / "manifest.tsv"
        manifest.write_text(
            "name\tcurrent\tprior\n" + "".join(f"s{i}\t{x}\t{prior}\n" for i, x in enumerate(studies))
        )
        separate = [self.run_once([study, prior]) for study in studies]
        heading("20 studies of a million variants", "Time", "Peak memory")
        line("20 separate runs", Cost(sum(cost.seconds for cost in separate), typical(separate).peak))
        for options in ([], ["--dask", "local"]):
            shutil.rmtree(self.out)
            line(
                f"`{' '.join(['pvw batch', *options])}`",
                measure(*PVW, "batch", manifest, "-o", self.out, *options),
            )

    def studies(self) -> None:
        """Four results, each linked fifty times into one folder. So their files are in the page cache."""
        folder, prior = self.work / "studies", self.pair(10**6)[1]
        shutil.rmtree(folder, ignore_errors=True)
        for seed in range(4):
            self.run_once([self.pair(10**6, "retested", seed)[0], prior], "--no-report")
            indexing = measure(*PVW, "query", self.out, "rs0", "1:1-1,000,000")
            for copy in range(50):
                shutil.copytree(self.out, folder / f"s{copy:02}-{seed}", copy_function=os.link)

        def query(where: Path, *arguments: str) -> Cost:
            limited = [
                "sh",
                "-c",
                'ulimit -n 256; exec "$@"',
                "sh",
                *PVW,
                "query",
                where,
                "--memory",
                "512MiB",
            ]
            return typical([measure(*limited, *arguments) for _ in range(self.repeats)])

        heading(
            "Results of a million variants, 256 open files",
            "Time",
            "Peak memory",
            "CPU",
            "More for each study",
        )
        line(
            "The first look-up in one, which builds its index", indexing, f"{indexing.cpu_seconds:.2f} s", ""
        )
        # From the middle of a chunk, as a look-up decodes a chunk as far as its row.
        middle = (
            "SELECT id FROM (FROM variants LIMIT 1000 OFFSET 458752) WHERE effect_allele || other_allele = "
        )
        for name, alleles in (("One id", "'AG'"), ("One id of an A/T variant", "'AT'")):
            term = subprocess.check_output(
                [*PVW, "query", self.out, "--sql", middle + alleles], text=True
            ).split()[1]
            one, every = query(self.out, term), query(folder, term)
            more = (every.seconds - one.seconds) / 199, (every.cpu_seconds - one.cpu_seconds) / 199
            line(f"{name}, in one", one, f"{one.cpu_seconds:.2f} s", "")
            line(
                f"{name}, in 200",
                every,
                f"{every.cpu_seconds:.2f} s",
                f"{more[0] * 1e3:.0f} ms; CPU {more[1] * 1e3:.0f} ms",
            )
        signals = query(folder, "--sql", "SELECT * FROM signals ORDER BY neg_log10_p DESC")
        line("`--sql`, the signals of 200", signals, f"{signals.cpu_seconds:.2f} s", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", metavar="WORK", type=Path)
    parser.add_argument("parts", metavar="PART", nargs="*", default=["run", "queries"])
    baseline = TOOLS.parents[1] / "shared/bench/in_memory_baseline.py"
    parser.add_argument("--baseline", type=Path, default=baseline, help="the in-memory script; needs polars")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(TOOLS.parent / "pvw_stream", quiet=1)  # as pip does on installing
    benchmark = Benchmark(arguments.work.resolve(), arguments.baseline, arguments.repeats)
    for part in arguments.parts:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
