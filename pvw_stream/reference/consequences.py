"""Which of a variant's classes stands for it: the most severe consequence, or the first alphabetically."""

import re
from functools import lru_cache

from pvw_stream.sumstats.text.headers import header_key

# The Sequence Ontology's terms in Ensembl's order of severity, without their ending `_variant`. Beside each
# are the nearest terms of SnpEff, CADD and ANNOVAR. Then come VEP's impacts, and SIFT's and PolyPhen's calls.
_BY_SEVERITY = """
    transcript_ablation chromosome_number_variation exon_loss gene_fusion bidirectional_gene_fusion
    splice_acceptor splice_donor canonical_splice splicing
    stop_gained stopgain
    frameshift frameshift_insertion frameshift_deletion frameshift_substitution
    stop_lost stoploss start_lost startloss
    transcript_amplification feature_elongation feature_truncation
    inframe_insertion disruptive_inframe_insertion conservative_inframe_insertion nonframeshift_insertion
    inframe_deletion disruptive_inframe_deletion conservative_inframe_deletion nonframeshift_deletion
    inframe nonframeshift_substitution
    missense rare_amino_acid non_synonymous nonsynonymous_SNV
    protein_altering protein_protein_contact structural_interaction initiator_codon exonic
    splice_donor_5th_base splice_region splice_site splice splice_donor_region splice_polypyrimidine_tract
    incomplete_terminal_codon start_retained stop_retained
    synonymous synonymous_SNV coding_sequence mature_miRNA
    5_prime_UTR_premature_start_codon_gain 5_prime_UTR UTR5
    3_prime_UTR UTR3
    ncRNA_splicing non_coding_transcript_exon non_coding_exon noncoding_change ncRNA_exonic
    intron intronic ncRNA_intronic
    NMD_transcript non_coding_transcript non_coding coding_transcript intragenic
    upstream_gene upstream downstream_gene downstream
    TFBS_ablation TFBS_amplification TF_binding_site
    regulatory_region_ablation regulatory_region_amplification regulatory_region regulatory
    intergenic intergenic_region sequence_feature sequence
    high moderate low modifier
    deleterious deleterious_low_confidence tolerated_low_confidence tolerated
    probably_damaging possibly_damaging benign
"""
_RANKS = {header_key(term): rank for rank, term in enumerate(_BY_SEVERITY.split())}
SEPARATORS = "[,;&|]"  # between the classes in one cell


def _rank(label: str) -> int:
    return _RANKS.get(header_key(label).removesuffix("variant"), len(_RANKS))


def is_consequence(label: str) -> bool:
    return _rank(label) < len(_RANKS)


def precedence(label: str) -> tuple[int, str, str]:
    """Return a key that sorts consequences from the most severe, and then all other classes by name."""
    return _rank(label), label.casefold(), label


@lru_cache(maxsize=1 << 14)
def classes_in(cell: str, *, is_list: bool) -> list[str]:
    """Return a cell's classes by precedence. It is one class unless it `is_list` or lists consequences."""
    parts = {part.strip() for part in re.split(SEPARATORS, cell)} - {"", ".", "-"}
    if is_list or all(map(is_consequence, parts)):
        return sorted(parts, key=precedence)
    return [cell]
