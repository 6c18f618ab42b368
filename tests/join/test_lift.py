"""Chain files, and priors on another genome build."""

import gzip

import numpy as np
import pyarrow.csv
import pytest

import pvw_stream as pv
from pvw_stream.genome import coordinates
from pvw_stream.reference.chain import Lifter, read_chain
from tests.support import by_id, row, run_rows, write

# From the old build to the new: two blocks with a gap, one on the other strand of another chromosome, and
# one stretch that has two places.
CHAINS = [
    (("chr1", 9000, "+", 100, 4000), ("chr1", 9500, "+", 400, 4350), [(1900, 200, 250), (1800,)]),
    (("chr1", 9000, "+", 5000, 6000), ("chr2", 3000, "-", 500, 1500), [(1000,)]),
    (("chr1", 9000, "+", 3900, 4000), ("chr2", 3000, "+", 0, 100), [(100,)]),
]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def chain_text(chains=CHAINS):
    return "".join(
        " ".join(map(str, ["chain", 1, *old, *new, number]))
        + "\n"
        + "".join("\t".join(map(str, block)) + "\n" for block in blocks)
        + "\n"
        for number, (old, new, blocks) in enumerate(chains)
    )


def naive_lift(pos):
    """Every (chromosome, position, is reversed) of a position on chromosome 1, by walking base by base."""
    found = []
    for old, new, blocks in CHAINS:
        here, there = old[3], new[3]
        for size, *gaps in blocks:
            if here < pos <= here + size:
                offset = there + pos - 1 - here
                found.append((new[0][3:], new[1] - offset if new[2] == "-" else offset + 1, new[2] == "-"))
            here, there = (at + size + gap for at, gap in zip((here, there), gaps or (0, 0), strict=True))
    return found


def lifted(chain, chroms, positions):
    names = list(chain.names)
    found = Lifter(chain).lift(
        coordinates.coordinate_of(np.array([chain.names[x] for x in chroms]), np.array(positions))
    )
    return [
        (names[coordinates.chromosome_of(coordinate)], coordinates.position_of(coordinate), reverse)
        if count == 1
        else count
        for coordinate, reverse, count in zip(found.coordinate, found.reverse, found.blocks, strict=True)
    ]


@pytest.fixture
def chain_file(tmp_path):
    path = tmp_path / "old_to_new.chain.gz"
    path.write_bytes(
        gzip.compress(("# a comment\n" + chain_text() + chain_text().replace("chr", "")).encode())
    )
    return path


def test_every_base_is_lifted_as_the_chain_says(chain_file):
    chain, positions = read_chain(str(chain_file)), range(1, 9001)
    expected = [x[0] if len(x) == 1 else len(x) for x in map(naive_lift, positions)]
    assert lifted(chain, ["1"] * 9000, positions) == expected
    mapped = {x: pos for pos, x in zip(positions, expected, strict=True) if isinstance(x, tuple)}
    back = lifted(chain.inverted(), [x[0] for x in mapped], [x[1] for x in mapped])
    assert back == [("1", pos, x[2]) for x, pos in mapped.items()]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SNP\tP\n", "line 1"),
        ("", "holds no chain"),
        (chain_text().split("1800")[0], "ends within a chain"),
        (chain_text().replace("1900", "1901"), "line 3"),
    ],
)
def test_a_bad_chain_file_is_refused(tmp_path, text, cause):
    (tmp_path / "bad.chain").write_text(text)
    with pytest.raises(pv.InputError, match=cause):
        read_chain(str(tmp_path / "bad.chain"))


def in_both_builds():
    """Two studies on the old build, and the rows of each that map, on the new."""
    random, old, new = np.random.default_rng(0), ([], []), ([], [])
    for pos in range(37, 7000, 41):
        alleles = random.choice(["A/G", "C/A", "A/T", "C/G", "AT/A"]).split("/")
        if 5000 < pos <= 6000:  # indels on the reversed block have a test of their own
            alleles = [x[-1] for x in alleles]
        for study in range(2):
            old[study].append(row(f"1:{pos}", random.normal() * 1.2, pos, *alleles))
            if len(found := naive_lift(pos)) == 1:
                chrom, moved, reverse = found[0]
                turned = [x[::-1].translate(COMPLEMENT) if reverse else x for x in alleles]
                change = {
                    "SNP": f"{chrom}:{moved}",
                    "CHR": chrom,
                    "BP": moved,
                    "A1": turned[0],
                    "A2": turned[1],
                }
                new[study].append(old[study][-1] | change)
    return old, new


@pytest.mark.slow
def test_a_prior_on_the_other_build_gives_the_same_weights(tmp_path, chunk_rows, chain_file):
    chunk_rows(64)
    old, new = in_both_builds()
    expected = run_rows(tmp_path, *new).variants()
    with pytest.raises(pv.InputError, match="--chain"):
        run_rows(tmp_path, new[0], old[1])
    results = run_rows(tmp_path, new[0], old[1], chain=chain_file)
    assert results.variants() == expected
    places = [len(naive_lift(x["BP"])) for x in old[1]]
    fates = {"used": places.count(1), "unmapped": places.count(0), "ambiguously_mapped": places.count(2)}
    assert results.summary["inputs"]["prior"]["fates"] == fates
    assert results.summary["matching"]["lift"] == {
        "direction": "forward",
        "lifted": fates["used"],
        "reverse_strand": sum(x["CHR"] == "2" for x in new[1]),
        "unmapped": fates["unmapped"],
        "ambiguous": fates["ambiguously_mapped"],
        "from_build": None,
        "to_build": None,
    }

    backwards = run_rows(tmp_path, old[0], new[1], chain=chain_file, unmatched="drop")
    assert backwards.summary["matching"]["lift"]["direction"] == "inverted"
    found = backwards.variants()
    mapped = [x for x in old[1] if len(naive_lift(x["BP"])) == 1]
    assert found == run_rows(tmp_path, old[0], mapped, unmatched="drop").variants()

    needless = run_rows(tmp_path, *new, chain=chain_file)
    assert (needless.variants(), needless.summary["matching"]["lift"]["direction"]) == (expected, "unused")


def test_an_unmapped_variant_still_matches_by_its_rsid(tmp_path, chain_file):
    old, new = in_both_builds()
    results = run_rows(
        tmp_path, [*new[0], row("rs5", 1, 9400)], [*old[1], row("rs5", 2, 50)], chain=chain_file
    )
    assert by_id(results)["rs5"]["prior_z"] == pytest.approx(2)
    summary = results.summary
    assert summary["inputs"]["prior"]["fates"]["unmapped"] == summary["matching"]["lift"]["unmapped"] - 1


def test_a_batch_shares_a_prior_between_builds(tmp_path, chain_file):
    old, new = in_both_builds()
    for name, rows in (("old", old[0]), ("new", new[0]), ("prior", old[1])):
        write(tmp_path / f"{name}.tsv", rows)
    manifest = tmp_path / "manifest.tsv"
    manifest.write_text(
        f"name\tcurrent\tprior\tchain\na\tnew.tsv\tprior.tsv\t{chain_file}\nb\told.tsv\tprior.tsv\t\n"
    )
    pv.batch(manifest, tmp_path / "out", report=False, threads=1)
    matched = [pv.Results(tmp_path / "out" / name).summary["matching"]["matched"] for name in "ab"]
    assert matched == [len(new[1]), len(old[1])]


def test_the_public_chain_against_dbsnp_and_pyliftover(shared):
    path = str(shared / "data/chains/ensembl_GRCh37_to_GRCh38.chain.gz")
    table = pyarrow.csv.read_csv(
        shared / "data/chains/positions_in_both_builds.tsv.gz",
        parse_options=pyarrow.csv.ParseOptions(delimiter="\t"),
        convert_options=pyarrow.csv.ConvertOptions(column_types={"chrom": "string"}),
    ).to_pydict()
    chain, chroms = read_chain(path), [{"23": "X", "24": "Y"}.get(x, x) for x in table["chrom"]]
    for way, start, end in (
        (chain, "POS_GRCh37", "POS_GRCh38"),
        (chain.inverted(), "POS_GRCh38", "POS_GRCh37"),
    ):
        found = lifted(way.without_haplotypes(()), chroms, table[start])
        right = [
            isinstance(x, tuple) and x[:2] == y
            for x, y in zip(found, zip(chroms, table[end], strict=True), strict=True)
        ]
        assert np.mean(right) > 0.998

    peer = pytest.importorskip("pyliftover").LiftOver(path)
    positions = np.random.default_rng(0).integers(140_000_000, 150_000_000, 3000).tolist()  # much rearranged
    answers = [peer.convert_coordinate("1", pos - 1) for pos in positions]
    expected = [(x[0][0], x[0][1] + 1, x[0][2] == "-") if len(x) == 1 else len(x) for x in answers]
    assert lifted(chain, ["1"] * len(positions), positions) == expected
    assert 0 in expected
    assert any(x[2] for x in expected if x)


def test_a_chain_that_maps_nothing_is_named(tmp_path, chain_file):
    current, prior = ([row(f"3:{pos}", 1, pos, chrom="3")] for pos in (100, 200))
    with pytest.raises(pv.InputError, match=r"no variant in common.*Check that --chain"):
        run_rows(tmp_path, current, prior, chain=chain_file)


def on_the_forward_block():
    """The same variants in the current study and in the prior, to settle the direction and the strand."""
    prior = [row(f"rs{pos}", 0.5 + pos % 7 / 9, pos) for pos in range(200, 1900, 50)]
    return [x | {"BP": x["BP"] + 300, "BETA": -0.01, "P": 0.3} for x in prior], prior


def priors_of(results, ids):
    found = by_id(results)
    return [found[name]["prior_z"] and round(found[name]["prior_z"], 3) for name in ids]


def test_long_alleles_on_a_reversed_block(tmp_path, chain_file):
    current, prior = on_the_forward_block()  # and 1:p on the reversed block is 2:(7501 - p)
    prior += [
        row("a", 3, 5100, "AC", "GA"),
        row("b", 4, 5200, "C", "CTT"),
        row("rs3", 5, 5300, "C", "CTT"),
        row("rs4", 6, 5400, "C", "CTT"),
        row("e", 7, 6000, "AC", "GA"),  # its second base is outside the block
    ]
    current += [
        row("two bases", 1, 2400, "GT", "TC", chrom=2),
        row("another indel", 1, 2301, "GTTTTT", "G", chrom=2, freq=0.8),
        row("rs3", 1, 2198, "GAA", "G", chrom=2, freq=0.8),
        row("rs4", 1, 2098, "GAAAA", "G", chrom=2, freq=0.8),  # another allele under the same rsID
        row("at the edge", 1, 1501, "GT", "TC", chrom=2),
    ]
    results = run_rows(tmp_path, current, prior, chain=chain_file)
    assert priors_of(results, [x["SNP"] for x in current[-5:]]) == [3, None, -5, None, None]


@pytest.mark.parametrize("shift", [0, 2])
def test_the_mitochondrion_is_lifted_only_if_that_fits_better(tmp_path, shift):
    hg19 = (("chrM", 16571, "+", 0, 16571), ("chrM", 16569, "+", 0, 16569), [(300, 2, 0), (16269,)])
    (tmp_path / "a.chain").write_text(chain_text([*CHAINS, hg19]))
    current, prior = on_the_forward_block()
    for pos, z in ((1553, 2), (1555, 4)):
        current.append(row(f"m{pos}", 1, pos, chrom="MT"))
        prior.append(row(f"old{pos}", z, pos + shift, chrom="MT"))
    results = run_rows(tmp_path, current, prior, chain=tmp_path / "a.chain")
    assert priors_of(results, ["m1553", "m1555"]) == [2, 4]


@pytest.mark.parametrize("with_chain", [False, True])
def test_a_palindrome_that_is_not_lifted_is_aligned_by_frequency(tmp_path, chain_file, with_chain):
    current, prior = on_the_forward_block()
    # In the prior all are A/T with 0.1 for A, and no block of the chain holds them.
    written = [("A", "T", 0.1), ("T", "A", 0.9), ("T", "A", 0.1), ("T", "A", 0.35), ("A", "T", 0.5)]
    for number, (a1, a2, freq) in enumerate(written, 1):
        prior.append(row(f"rs{number}", -3, 8000 + number, "A", "T", freq=0.1))
        current.append(row(f"rs{number}", 1, 9000 + number, a1, a2, freq=freq))
    results = run_rows(tmp_path, current, prior, chain=chain_file if with_chain else None)
    found = [by_id(results)[f"rs{number}"]["match"] for number in range(1, 6)]
    assert found == ["same", "swapped", "flipped", "unsigned", "unsigned"]
    assert priors_of(results, ["rs1", "rs2", "rs3"]) == [-3, 3, -3]
    assert results.summary["matching"]["may_be_inverted"] == 5


@pytest.mark.parametrize("change", [{"BP": "NA"}, {"SNP": "rs7;rs1"}, {"SNP": "rs1;rs7"}])
def test_so_is_one_without_a_position_or_with_several_ids(tmp_path, chain_file, change):
    current, prior = on_the_forward_block()
    prior.append(row("rs1", -3, 8001, "A", "T", freq=0.1) | change)
    current.append(row("rs1", 1, 9001, "T", "A", freq=0.1))
    results = run_rows(tmp_path, current, prior, chain=chain_file)
    assert by_id(results)["rs1"]["match"] == "flipped"
    assert priors_of(results, ["rs1"]) == [-3]
