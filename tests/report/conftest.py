import pytest

from pvw_stream.runtime import chunks
from tests.report.studies import pair, run


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A result in awkward chunks, with named regions and variants that have no prior. Do not change it."""
    folder = tmp_path_factory.mktemp("report")
    current, prior = pair()
    prior = {name: column[:2800] for name, column in prior.items()}
    genes = folder / "genes.bed"
    genes.write_text(
        "1\t999999\t3000000\tALPHA\n1\t2500000\t2600000\t$\\frac{$基因\n1\t10\t20\tEMPTY\n"
        "1\t5000000\t5100000\tTWICE\n2\t25000000\t25100000\tTWICE\n",
        "utf-8",
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_ROWS", 701)
        run(folder / "out", current, prior, regions=genes, windows="100kb,1Mb")
    return folder / "out"
