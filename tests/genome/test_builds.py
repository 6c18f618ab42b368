"""Telling a build from positions, against genomes whose build is known."""

import numpy as np
import pytest

from pvw_stream.genome import builds
from pvw_stream.genome.builds import BUILDS, GenomeBuild, PositionCounts
from pvw_stream.genome.coordinates import NOWHERE, chromosome_of, coordinate_of, position_of
from pvw_stream.simulation.studies import MEGABASES
from tests.genome.genomes import NAMES, human, scattered

# Lengths in Mb, as PLINK would number the chromosomes.
OTHER_GENOMES = {
    "simulated": MEGABASES.tolist(),
    "soybean": [57, 49, 46, 52, 42, 51, 45, 48, 50, 52, 35, 40, 46, 49, 52, 38, 42, 58, 51, 48],
    "maize": [308, 244, 238, 250, 226, 181, 186, 182, 163, 152],
    "rice": [43, 36, 36, 36, 30, 31, 30, 28, 23, 23, 29, 28],
    "mouse": [195, 182, 160, 157, 152, 150, 145, 130, 124, 131, 122, 120, 121, 125, 104, 98, 95, 91, 61],
    "cattle": [
        159,
        136,
        121,
        120,
        120,
        118,
        111,
        113,
        105,
        103,
        107,
        87,
        83,
        82,
        85,
        81,
        73,
        66,
        63,
        72,
        70,
        61,
    ],
}


def build_of(coordinate, stated=None):
    return PositionCounts.of(coordinate, NAMES).build(stated)


def test_the_lengths_are_those_of_a_published_chain(shared):
    import gzip

    with gzip.open(shared / "data/chains/ensembl_GRCh37_to_GRCh38.chain.gz", "rt") as lines:
        chains = [line.split() for line in lines if line.startswith("chain")]
    published = {x[2]: (int(x[3]), int(x[8])) for x in chains if x[2] == x[7] and x[2] in NAMES}
    assert published == {name: lengths[1:3] for name, lengths in builds._LENGTHS.items()}


def test_the_counts_are_those_of_a_loop_and_add_up():
    coordinate = np.append(scattered([260] * 25, 20_000, seed=1), [NOWHERE, 3 << 36])
    names, rows, foreign, impossible = [*NAMES, "Y", "MT"], 0, 0, np.zeros(4, int)
    for number, position in zip(chromosome_of(coordinate), position_of(coordinate), strict=True):
        if number < len(NAMES) and position:
            limits = zip(
                builds._STARTS.get(names[number], [0] * 4), builds._LENGTHS[names[number]], strict=True
            )
            outside = [not first <= position <= last for first, last in limits]
            rows, foreign = rows + 1, foreign + all(outside[:3])
            impossible += 0 if all(outside[:3]) else outside
    counts = PositionCounts()
    for part in np.array_split(coordinate, 7):
        counts.add(PositionCounts.of(part, names))
    assert (counts.rows, counts.foreign, counts.impossible.tolist()) == (rows, foreign, impossible.tolist())


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("strays", [0, 20])
def test_a_genome_gets_its_build_despite_strays(build, strays):
    others = np.concatenate([human(other, strays * 5) for other in BUILDS])
    coordinate = np.concatenate([human(build, 20_000), scattered([300] * 22, strays), others])
    assert build_of(coordinate) == GenomeBuild(build, "positions", (build,))


@pytest.mark.parametrize("build", BUILDS)
def test_no_thin_file_or_part_rules_its_own_build_out(build):
    genome, random = np.sort(human(build, 60_000)), np.random.default_rng(0)
    thin = [random.choice(genome, size) for size in (1, 10, 100, 300, 1000, 3000) for _ in range(20)]
    parts = [genome[start : start + 5000] for start in range(0, len(genome), 500)]
    for coordinate in (*thin, *parts):
        stray = coordinate_of(chromosome_of(coordinate[-1:]), position_of(coordinate[-1:]) + 400_000)
        found = build_of(np.append(coordinate, stray))
        assert found.name in (build, None)
        assert build in found.fitting


@pytest.mark.parametrize("genome", [*OTHER_GENOMES, "T2T", "T2T without short arms"])
def test_other_genomes_and_their_chromosomes_stay_unknown(genome):
    if genome in OTHER_GENOMES:
        whole = scattered(OTHER_GENOMES[genome], 50_000)
    else:
        whole = human("T2T", 50_000)
        if genome != "T2T":
            whole = whole[position_of(whole) > 20_000_000]
    random = np.random.default_rng(0)
    assert build_of(whole) == GenomeBuild()
    thin = [random.choice(whole, size) for size in (30, 100, 300, 1000, 3000) for _ in range(20)]
    for coordinate in (*thin, *(whole[chromosome_of(whole) == number] for number in range(22))):
        assert build_of(coordinate).name is None


def test_two_builds_in_one_file_give_neither():
    assert build_of(np.append(human("GRCh37", 20_000), human("GRCh38", 20_000))).name is None


def test_one_chromosome_only_rules_builds_out():
    genome = human("GRCh37", 100_000)
    found = build_of(genome[chromosome_of(genome) == NAMES.index("22")])
    assert (found.name, found.likely) == (None, "GRCh37")
    assert found.differs_from(GenomeBuild.stated("GRCh38"))
    assert not found.differs_from(GenomeBuild.stated("GRCh37"))
    assert not found.differs_from(GenomeBuild(fitting=("GRCh38",)))
    assert found.beside(GenomeBuild.stated("GRCh37"), True) == GenomeBuild("GRCh37", "shared", ("GRCh37",))
    assert found.beside(GenomeBuild.stated("GRCh38"), True) == found


def test_positions_overrule_what_a_file_states():
    assert build_of(human("GRCh38", 9000), "GRCh37") == GenomeBuild(
        "GRCh38", "positions", ("GRCh38",), "GRCh37"
    )
    assert build_of(human("GRCh38", 9), "GRCh37") == GenomeBuild("GRCh37", "stated")
